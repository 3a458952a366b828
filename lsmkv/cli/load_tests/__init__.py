"""The commands that run a load test."""
