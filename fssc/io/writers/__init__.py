"""Export of results, settings and Python code."""
