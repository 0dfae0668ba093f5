"""From replicates to performance measures."""
