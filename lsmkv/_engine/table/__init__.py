"""A table (an SSTable): its frames and indexes, and how it is read, written and merged."""
