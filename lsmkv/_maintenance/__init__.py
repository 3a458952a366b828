"""Checking and repairing the files of a store, which need not open."""
