"""The steps of a fill, and their order."""
