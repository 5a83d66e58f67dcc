"""Detection and conversion of point tracks and paths in tables."""
