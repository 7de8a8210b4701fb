"""Buildings and rasters, and what they hide."""
