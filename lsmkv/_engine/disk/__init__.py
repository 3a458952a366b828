"""The folder and its files, other than tables: the WALs, the manifest and the ledger's files."""
