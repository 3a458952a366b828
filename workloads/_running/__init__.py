"""Performing operations on a store, and timing them."""
