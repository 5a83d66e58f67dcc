"""Shared utilities: caching, threading, progress reporting, paths and linear algebra."""
