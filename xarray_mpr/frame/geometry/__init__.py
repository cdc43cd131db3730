"""What an array's coordinates say about its cells: their sizes, and where the grid closes on itself."""
