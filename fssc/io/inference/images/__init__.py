"""Build datasets from image files, and infer the layout of flattened images."""
