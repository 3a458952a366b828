"""The store's speed, beside its peers."""
