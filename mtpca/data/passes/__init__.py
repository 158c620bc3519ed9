"""The ways to take a table's sums: in memory, a chunk at a time as it arrives, or over partitions."""
