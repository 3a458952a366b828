"""A small LSM key-value store with a compaction policy that anyone can swap."""

__version__ = "0.1.0"
