"""The built-in datasets and the generators that run in the installed package."""

from fssc.samples.catalog import load_street_video

__all__ = ["load_street_video"]
