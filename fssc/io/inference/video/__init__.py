"""Trajectory and image datasets from videos and image sequences."""
