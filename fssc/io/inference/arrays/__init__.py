"""Inference of the samples and labels in named arrays."""
