"""`python -m pymoo_spmo` is the `pymoo-spmo` command."""

import sys

from pymoo_spmo._cli import main

if __name__ == "__main__":
    sys.exit(main())
