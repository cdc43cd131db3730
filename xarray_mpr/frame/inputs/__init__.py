"""Reads and checks what the user passes: the options, the dimensions and the values."""
