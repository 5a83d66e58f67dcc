"""The views that the page scripts in pages/ are composed of."""
