"""Readers of the file formats that store named arrays. Each returns an `ArrayFile`."""
