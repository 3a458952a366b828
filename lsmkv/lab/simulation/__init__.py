"""Policies side by side in the model alone, and the inputs to run them on."""
