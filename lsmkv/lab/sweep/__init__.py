"""Synchronous runs over a grid of settings, each beside its prediction and the optimum."""
