"""``python -m experiments.run CONFIG --out DIR`` is ``gadag experiment CONFIG --out DIR``."""

import sys
from collections.abc import Sequence

from gadag_jax import cli


def main(argv: Sequence[str] | None = None) -> int:
    return cli.main(["experiment", *(sys.argv[1:] if argv is None else argv)])


if __name__ == "__main__":
    sys.exit(main())
