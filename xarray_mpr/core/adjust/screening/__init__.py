"""Finds the observations that the rest contradict, before a fill. Arrays are (slice, y, x), with NaN for missing."""
