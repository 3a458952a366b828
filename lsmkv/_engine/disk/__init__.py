"""The folder and its files, other than tables: logs, journals and the manifest."""
