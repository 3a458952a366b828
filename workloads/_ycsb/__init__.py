"""YCSB's workloads: their properties, records and operations."""
