"""Read the flushes and compactions of RocksDB, LevelDB and Cassandra from their logs."""
