"""``python -m xglistin``."""

import sys

from xglistin.cli import main

if __name__ == "__main__":
    sys.exit(main())
