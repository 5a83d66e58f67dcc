"""Decoding of video files and image sequences into frames."""
