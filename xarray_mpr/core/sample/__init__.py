"""Variances and realizations; the paper's sampler."""
