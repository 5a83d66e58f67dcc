"""Hyperspectral cubes, whose samples are the pixels of one scene."""
