"""The fill of series along time, many cells at once. A line is solved whole, so it needs no tiles."""
