"""Readers, which decode bytes into arrays or table columns."""
