"""Checkpoints of format 1, which ordered all q nodes, and numbered them in another sequence. Axes: r sources."""

import json
import os
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.compat.commands import FIRST_GENES
from gadag_jax.config import PRESETS, Config
from gadag_jax.data.knowledge import Constraints
from gadag_jax.data.table import digest

_COLUMNS_AT_ONCE = 1024  # whose products with all others are held at a time
# The options that came after version 0.3. A checkpoint without these entries is of a run that used none of them.
UNUSED_BEFORE = dict.fromkeys(["weights_hash", "graph_hash", "operators_hash"])


def as_checkpointed(config: Config, path: str | os.PathLike[str] | None) -> Config:
    """A run begun in format 1 goes on with its rows as they are, and with what the preset ``genes`` meant then."""
    try:
        with Path(path or "").open("rb") as file:
            saved = json.loads(str(np.load(file, allow_pickle=False)["identity"]))["config"]
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
        return config
    if "sparse_share" in saved:  # a setting that came with format 2
        return config
    config = config.replace(perturbation_weight=1)
    now = PRESETS["genes"]
    if not (config.knockout_effects or config.favor_hubs):
        return config
    renewed = [name for name in ("method", "replicates") if getattr(config, name) == getattr(now, name)]
    return config.replace(**{name: saved[name] for name in renewed if saved[name] == getattr(FIRST_GENES, name)})


@dataclass(frozen=True, eq=False)
class Format1:
    """What it takes to read that format for this run. Nothing is computed unless such a file is opened."""

    rows: Rows  # the model's
    names: list[str]  # [q] of its nodes
    sources: int
    constraints: Constraints  # over the table's p columns

    def identity(self, saved: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
        """What that format saved of its run, in today's terms."""
        saved = {"auto": False, "hidden": 0, "covariates_hash": None, "time_hash": None} | saved
        same = saved.get("knowledge_hash") == self.knowledge_hash()
        return saved | {"knowledge_hash": now["knowledge_hash"]} if same else saved

    def knowledge_hash(self) -> str:
        """Of the p x p form that knowledge had."""
        p = len(self.constraints.tiers)
        factors = np.full((p, p), np.inf)
        required = np.zeros((p, p), bool)
        factors[self.constraints.sources] = self.constraints.dense_factors()
        required[tuple(self.constraints.required.T)] = True
        return digest(factors, required, self.constraints.tiers)

    def migrated(self, stage: str, saved: list[np.ndarray], initial: list[np.ndarray]) -> list[np.ndarray]:
        """The arrays of a stage in today's form. Working sets start anew, from ``initial``."""
        if stage == "search":
            return self._search(saved, initial)
        done = saved[0]
        if stage == "searches":
            return [done, *self._search(saved[1:], initial[1:])]
        if stage == "path":
            return [done, self._orders(saved[1]), initial[2], saved[3]]
        if stage == "sampling":
            return [
                done,
                np.resize(self._orders(saved[1]), (len(initial[1]), self.sources)),
                initial[2],
                self._block(saved[3]),
            ]
        return [done, np.concatenate([self._block(saved[1]), initial[1][2:]])]  # it kept no signs

    @cached_property
    def _nodes(self) -> np.ndarray:
        """[q] today's number of each node."""
        values = self.rows.block() / self.rows.deviations
        fingerprint = np.sum(values**2 * np.abs(values), 0)
        for first in range(0, len(self.names), _COLUMNS_AT_ONCE):
            fingerprint += np.abs(values[:, first : first + _COLUMNS_AT_ONCE].T @ values).sum(0)
        keys = self.rows.deviations, fingerprint / len(values)
        return np.lexsort((np.array(self.names), *(key.astype(np.float32) for key in keys)))

    def _orders(self, orders: np.ndarray) -> np.ndarray:
        renamed = self._nodes[orders].astype(np.int32)
        sources_first = np.argsort(renamed >= self.sources, kind="stable")[..., : self.sources]
        return np.take_along_axis(renamed, sources_first, -1)

    def _block(self, squares: np.ndarray) -> np.ndarray:
        old = np.argsort(self._nodes)
        return squares[..., old[: self.sources, None], old]

    def _search(self, saved: list[np.ndarray], initial: list[np.ndarray]) -> list[np.ndarray]:
        orders, _, scores, pending, best, _, best_score, generation, evaluations, stop, *history = saved
        orders = self._orders(orders)
        history[-1] = self._orders(history[-1])
        # The paper's population shrinks with the number of sources, and the best stay.
        chosen = np.sort(np.argsort(scores, kind="stable")[: len(initial[2])])
        if self.sources < len(self.names):  # the scores counted the other nodes too
            scores = scores + np.inf
            best_score = best_score + np.inf
            pending = pending | True
            history[:2] = [record + np.inf for record in history[:2]]
        records = len(initial[-1])
        generation = np.minimum(generation, records - (1 if stop else 2)).astype(np.int32)
        history = [record[np.minimum(np.arange(records), len(record) - 1)] for record in history]
        population = [orders[chosen], initial[1], scores[chosen], pending[chosen]]
        return [*population, self._orders(best), initial[5], best_score, generation, evaluations, stop, *history]
