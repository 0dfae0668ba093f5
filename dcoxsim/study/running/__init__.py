"""Computing replicates, on one machine or many."""
