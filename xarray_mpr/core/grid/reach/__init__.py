"""Which gaps the data reach: through the domain, within a distance, and hole by hole."""
