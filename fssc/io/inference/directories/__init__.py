"""Inference over several files: which one is the data, and which provide its labels, names, images or footage."""
