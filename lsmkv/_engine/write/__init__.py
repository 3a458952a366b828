"""Taking a write: the log, the memtable, and pacing."""
