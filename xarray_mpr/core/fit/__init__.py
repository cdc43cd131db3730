"""Finds the model: variogram matching, modes and cross-validation."""
