"""A user's own operations, read from a file."""
