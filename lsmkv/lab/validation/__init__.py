"""Runs a workload on real stores, and checks the model against what they did."""
