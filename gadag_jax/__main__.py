"""``python -m gadag_jax`` is the ``gadag`` command."""

import sys

from gadag_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
