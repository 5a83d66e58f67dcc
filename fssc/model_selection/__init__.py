"""Selection of settings without the true labels."""
