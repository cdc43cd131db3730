"""What changes the problem, or its solution, to suit the data."""
