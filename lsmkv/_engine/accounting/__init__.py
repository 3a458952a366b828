"""What the steps and the reads have cost, in the units of the cost model."""
