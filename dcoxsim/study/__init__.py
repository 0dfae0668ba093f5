"""Simulation studies: the grid, calibration, data generation, the runner and the results folder."""
