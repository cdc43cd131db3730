"""What the metadata of CF, GDAL and pint say about an array."""
