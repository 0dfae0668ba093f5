"""From a design to estimates, intervals, tests and warnings."""
