"""The public classes. `lsmkv` exports them."""
