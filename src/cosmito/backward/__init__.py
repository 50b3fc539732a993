"""The intensity at a point, from paths that are followed backward."""
