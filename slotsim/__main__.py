"""`python -m slotsim` is the `slotsim` command."""

import sys

from slotsim.cli import main

if __name__ == "__main__":
    sys.exit(main())
