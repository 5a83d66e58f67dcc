"""Loading and saving of datasets and results. The entry points for loading are in `fssc.io.loading`.

Loading has four layers: `sources` lists files, `readers` parses their bytes, `formats` selects the reader, and
`inference` determines the samples and labels. See docs/formats.md for the supported formats.
"""

from fssc.io.options import LoadOptions, LoadResult
from fssc.io.sources.entries import Upload

__all__ = ["LoadOptions", "LoadResult", "Upload"]
