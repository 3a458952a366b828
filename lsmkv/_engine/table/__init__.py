"""The table file: its frames and indexes, and how it is read, written and merged."""
