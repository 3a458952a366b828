"""The read path: gets and scans over a read state, which is memtables and a stack of tables."""
