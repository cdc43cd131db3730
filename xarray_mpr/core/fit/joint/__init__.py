"""Fits the model of slices that are filled together, on a sample of their cells."""
