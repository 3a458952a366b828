"""What a read sees: memtables and a stack of tables, as one view that never changes."""
