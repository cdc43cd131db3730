"""The steps for slices that are filled together."""
