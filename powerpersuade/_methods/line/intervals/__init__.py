"""The best partition of a line into intervals, by dynamic programs over its cuts."""
