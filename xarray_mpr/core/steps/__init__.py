"""The steps of the pipeline, which put the three stages to work on tiles and slices."""
