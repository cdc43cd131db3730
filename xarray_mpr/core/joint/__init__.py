"""Slices that are filled together: their model, its fit, and its solver."""
