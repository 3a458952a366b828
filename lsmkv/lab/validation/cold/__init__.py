"""`compare --cold`: the model against the device, with no table in the page cache."""
