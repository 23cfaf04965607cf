"""Executes a plan: step, check, record, switch."""
