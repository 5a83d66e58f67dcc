"""Decoders for image files, multiband TIFFs and ENVI cubes."""
