"""Writing one new table (an SSTable) from memtables and older tables."""
