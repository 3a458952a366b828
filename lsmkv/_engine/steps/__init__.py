"""Taking a step: flushes, compactions, and the ledger of what they cost."""
