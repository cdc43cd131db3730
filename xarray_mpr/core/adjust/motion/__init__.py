"""Features that travel between dates: their flow, and the fill that follows it."""
