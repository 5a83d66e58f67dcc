"""Inference of the features, labels and sample names among the columns of a table."""
