"""Studies of the cost model and the policies."""
