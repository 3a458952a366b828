"""The commands that read, write and maintain a store."""
