"""The computation from a Dataset to cluster labels. Start at `algorithm.define_stages`. No stage sees true labels."""
