"""The problem's form, its candidate solutions, and the check that gives each status."""
