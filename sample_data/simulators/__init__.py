"""Simulators that produce the files of sample_data/. They are not part of the installed package."""
