"""Boxes, tiles, the pyramid of grids and its couplings."""
