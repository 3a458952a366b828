"""The commands that compare compaction policies, in the model and on a real store."""
