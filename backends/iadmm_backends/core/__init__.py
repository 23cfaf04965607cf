"""Arrays, what compiled code shares, and the limit on memory."""
