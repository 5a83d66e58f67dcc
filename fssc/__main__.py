"""The entry point of `python -m fssc`."""

from fssc.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
