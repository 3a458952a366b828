"""Flushes and compactions. The rest of the engine uses only `interface.BackgroundWork`."""
