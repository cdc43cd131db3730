"""Fits the model of a series in time."""
