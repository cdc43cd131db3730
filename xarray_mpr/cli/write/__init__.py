"""Writes a result beside all that its input holds."""
