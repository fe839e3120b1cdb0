"""The threshold in practice: where entities start to act as liable, and who bunches below it."""
