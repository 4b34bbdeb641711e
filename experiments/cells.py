"""Time the reading and the ranking of a large, simulated single-cell table: ``python -m experiments.cells``."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

CELLS, GENES, REGULATORS = 50_000, 15_000, 1_500
_SEEN_ABOVE = 1.645  # standard deviations, which leaves 5% of the values
_BLOCK = 1_000  # cells that are drawn at once
# Each step has a process of its own, which prints its peak memory. Linux only.
_PEAK = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
_STEPS = {
    "anndata reads it": "import anndata; anndata.read_h5ad('cells.h5ad')",
    "`read_table` reads it": "import gadag_jax; gadag_jax.read_table('cells.h5ad')",
    "`gadag rank --preset genes`, whole": "from gadag_jax.cli import main; "
    "assert not main('rank cells.h5ad --regulators regulators.txt --preset genes --out run'.split())",
}


def simulate(seed: int) -> tuple[sparse.csr_matrix, np.ndarray]:
    """[cells, genes] values, and [2, other genes] the two regulators that each of the others follows."""
    random = np.random.default_rng(seed)
    parents, blocks = random.integers(REGULATORS, size=(2, GENES - REGULATORS)), []
    for _ in range(CELLS // _BLOCK):
        levels = random.standard_normal((_BLOCK, GENES), np.float32)
        levels[:, REGULATORS:] = (levels[:, REGULATORS:] + levels[:, parents[0]] + levels[:, parents[1]]) / 3**0.5
        blocks.append(sparse.csr_matrix(np.maximum(levels - _SEEN_ABOVE, 0)))
    return sparse.vstack(blocks, "csr"), parents


def main() -> None:
    import anndata

    (values, parents), names = simulate(0), [f"G{i}" for i in range(GENES)]
    print(f"The matrix takes {(values.data.nbytes + values.indices.nbytes) / 1e6:.0f} MB.\n")
    print("| Step | Seconds | Peak memory, MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        anndata.AnnData(values, var=pd.DataFrame(index=names)).write_h5ad(Path(folder, "cells.h5ad"))
        Path(folder, "regulators.txt").write_text("\n".join(names[:REGULATORS]))
        for name, code in _STEPS.items():
            began = time.perf_counter()
            printed = subprocess.check_output([sys.executable, "-c", code + _PEAK], cwd=folder, text=True)
            print(f"| {name} | {time.perf_counter() - began:.1f} | {int(printed.split()[-1]) * 1024 / 1e6:,.0f} |")
        best = pd.read_csv(Path(folder, "run", "edges.csv"), nrows=parents.size)
    true = {(names[source], names[REGULATORS + other]) for (_, other), source in np.ndenumerate(parents)}
    right = len(true & set(zip(best.source, best.target, strict=True)))
    print(f"\nOf the best {len(best):,} edges, {right / len(best):.0%} are true.")


if __name__ == "__main__":
    main()
