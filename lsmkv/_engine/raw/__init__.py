"""Bytes, records and counters. Nothing here knows of a store."""
