"""Inference of a dataset's layout and labels from what the readers return."""
