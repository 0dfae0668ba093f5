"""Drawing a scenario's data, with its censoring calibrated."""
