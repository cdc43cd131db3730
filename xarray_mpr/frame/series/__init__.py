"""The options that refer to the dates of a series."""
