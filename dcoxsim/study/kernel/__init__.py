"""The compiled part of a study: random numbers, data generation, and the loop over replicates."""
