"""Selection of settings for point tracks."""
