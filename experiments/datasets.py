"""Data sets: each is a function ``(seed, **settings) -> Dataset``."""

from pathlib import Path
from typing import Any

import numpy as np

from experiments.base import Dataset
from gadag_jax.simulation import simulate

INSTANCES = Path(__file__).with_name("instances")


def simulated(seed: int, p: int, n: int, degree: float | None = None, targeted: float = 0, **settings: Any) -> Dataset:
    """``simulate``, with the paper's penalty scale ``lam = 2 sqrt(log p / n)``.

    ``degree`` is the mean number of a node's neighbours. With ``targeted`` above 0, that share of the nodes is set, one
    at a time, in n / (2p) rows each; the other rows are observational.
    """
    if degree is not None:
        settings["edges"] = round(degree * p / 2)
    node = np.arange(n) // max(n // (2 * p), 1)
    targets = (node[:, None] == np.arange(p)) & (node[:, None] < round(targeted * p)) if targeted else None
    truth = simulate(seed, p, n, targets=targets, **settings)
    return Dataset(truth.data, truth.weights, truth.order, targets, lam=2 * float(np.sqrt(np.log(p) / n)))


def theorem(seed: int, p: int, n: int, edges: int, constant: float, **settings: Any) -> Dataset:
    """A simulation with the penalty of the paper's Theorem 1, ``2 C sqrt(sqrt(s) log p / n)`` for s edges."""
    lam = 2 * constant * float(np.sqrt(np.sqrt(edges) * np.log(p) / n))
    return simulated(seed, p, n, edges=edges, **settings)._replace(lam=lam)


def instance(seed: int, instance: str, folder: Path = INSTANCES) -> Dataset:
    """A reference instance: fixed data, a penalty, and the best order known."""
    with np.load(folder / f"{instance}.npz") as file:
        data, truth = file["data"].astype(float), file["true_weights"]
        return Dataset(data, truth, file["true_order"], lam=float(file["lam"]), best_order=file["best_order"])


def dream4(seed: int, folder: Path, network: int, kind: str = "multifactorial") -> Dataset:
    """A DREAM4 network of size 100. ``kind`` is "multifactorial", or "knockouts", where row i knocks out gene i."""
    folder, knockouts = folder / "dream4" / kind, kind == "knockouts"
    gold = f"DREAM4_GoldStandard_InSilico_Size100_{'' if knockouts else 'multifactorial_'}{network}.tsv"
    data, truth = _with_truth(folder / f"insilico_size100_{network}_{kind}.tsv", folder / gold)
    return Dataset(data.to_numpy(float), truth, targets=np.eye(len(truth), dtype=bool) if knockouts else None)


def sachs(seed: int, folder: Path, interventions: bool) -> Dataset:
    """The logarithms of Sachs's measurements: the condition cd3cd28 alone, or all nine with their targets."""
    name = "sachs_all_7466.csv" if interventions else "sachs_observational_853.csv"
    data, truth = _with_truth(folder / "sachs" / name, folder / "sachs" / "consensus_17_bnlearn.csv")
    proteins = data.select_dtypes("number")
    targets = data[["target"]].to_numpy(str) == proteins.columns.to_numpy(str) if interventions else None
    return Dataset(np.log(proteins.to_numpy(float)), truth, targets=targets)


def _with_truth(table: Path, edges: Path) -> tuple[Any, np.ndarray]:
    import pandas as pd

    from gadag_jax.io.lists import read_truth

    data = pd.read_csv(table, sep="\t" if table.suffix == ".tsv" else ",")
    return data, read_truth(edges, list(data.select_dtypes("number")))
