"""`python -m uclf` is the `uclf` command."""

from uclf.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
