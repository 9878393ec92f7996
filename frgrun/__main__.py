"""`python -m frgrun` is `frgrun`."""

from frgrun.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
