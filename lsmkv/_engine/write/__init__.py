"""The write path: admission and the write throttle, the commit to the WAL, and transactions."""
