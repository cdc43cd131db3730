"""Fits the joint model on a sample of cells, and tries it on some that it hides."""
