"""The memtable: the newest writes, in memory, each with its sequence number."""
