"""The benchmark of every feature through every interface. Run it as `python -m benchmarks.interfaces`."""
