"""The second stage: the ground state, the coarse view, and what the data reach."""
