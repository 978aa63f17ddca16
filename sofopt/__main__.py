"""Run the command as ``python -m sofopt``."""

from sofopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
