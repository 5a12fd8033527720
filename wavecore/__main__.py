"""`python -m wavecore` is the command line."""

from wavecore._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
