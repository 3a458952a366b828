"""The master and the workers of a locust test."""
