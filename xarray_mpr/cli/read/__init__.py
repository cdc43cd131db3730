"""Opens the files that a command names, lazily and in chunks."""
