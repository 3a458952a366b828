"""The store as users get it: mapped, with flushes and long merges beside the caller's work."""
