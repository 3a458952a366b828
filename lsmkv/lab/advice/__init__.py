"""Replays a store's history under other policies."""
