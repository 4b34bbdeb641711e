"""Checks of single arguments, each of which returns the form that the rest of the library uses."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import SupportsFloat

import jax
import numpy as np

from gadag_jax.data.annotations import cells_in, targets_from, targets_in, with_targets
from gadag_jax.data.knowledge import Constraints, Knowledge, find_nodes
from gadag_jax.data.labels import parts_of
from gadag_jax.data.machine import available_bytes
from gadag_jax.data.samples import rows_for
from gadag_jax.data.table import Table
from gadag_jax.data.values import is_sparse
from gadag_jax.errors import listing
from gadag_jax.settings import ByRow, Data

MOST_SOURCES = 30_000
_BYTES_PER_PAIR = 14  # the moments in both precisions, and a little
_BYTES_PER_CELL = 24  # up to three copies of the table


def number(name: str, value: SupportsFloat | None) -> float | None:
    """A finite number of 0 or more, or None."""
    if value is None:
        return None
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "fiu" or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
    return float(value)


def devices_of(devices: str | Sequence[jax.Device] | None) -> list[jax.Device]:
    if devices is not None and not isinstance(devices, str):
        chosen = list(devices) if isinstance(devices, Iterable) else [devices]
        if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
            raise ValueError("devices must be 'cpu', 'gpu', 'tpu', or a list of some of jax.local_devices()")
        return chosen
    try:
        return jax.local_devices(backend=devices)
    except RuntimeError:
        raise ValueError(
            f"JAX finds no {devices!r} device: choose 'cpu', or install the 'cuda' extra for 'gpu', or 'tpu' for 'tpu'"
        ) from None


def check_size(table: Table, knowledge: Knowledge | None = None) -> None:
    """Refuse what is too small to learn from, or too large for the memory at hand."""
    n, p = table.shape
    regulators = getattr(knowledge, "regulators", None)
    if n < 2:
        raise ValueError(
            f"the data have {n} sample, and at least 2 are needed: if samples are columns, use --transpose"
        )
    sources = p if regulators is None else min(len(regulators), p)
    cells = table.values.nnz if is_sparse(table.values) else n * p
    needed = _BYTES_PER_PAIR * sources * p + _BYTES_PER_CELL * cells
    available = available_bytes()
    if sources > MOST_SOURCES or needed > available:
        cause = (
            f"at most {MOST_SOURCES:,} can be regulators"
            if sources > MOST_SOURCES
            else f"they need about {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB are free"
        )
        raise ValueError(
            f"{p:,} variables by {n:,} samples are too many ({cause}): list the possible regulators with --regulators, "
            "keep the most variable ones with --top-variance K (top_variance=K in read_table), or use --transpose if "
            "variables are in rows"
        )


def target_columns(targets: ByRow, data: Data) -> list[str]:
    """The columns of a data frame, or the categories of a Table, that ``targets`` names. They are no variables."""
    named = (targets, *targets.split(",")) if isinstance(targets, str) else ()
    columns = data.categories if isinstance(data, Table) else getattr(data, "columns", ())
    return [name for name in map(str, columns) if name in named]


def with_perturbations(targets: ByRow, data: Data, table: Table) -> Table:
    """The table with the targets as its own, if they go by name or are an annotation's name; else with none."""
    if targets is None:
        return table
    if isinstance(targets, str):
        return targets_from(table, targets)
    rows = rows_for(targets, table, data, "targets")
    is_matrix = hasattr(targets, "columns") or _as_mask(targets, len(table.names)) is not None
    entries = [] if is_matrix else [cells_in(entry) for entry in targets]
    if is_matrix or not all(isinstance(node, str) for entry in entries for node in entry):
        return replace(table, targets=None, perturbations=None)
    place = "row {} (from 0) of the targets".format
    named = targets_in([list(map(str, entries[row])) for row in rows], set(table.known_names), lambda i: place(rows[i]))
    return with_targets(table, named)


def observed_of(targets: ByRow, data: Data, table: Table) -> np.ndarray:
    """[n, p] False where a row's intervention set the node. ``targets`` follows the rows of ``data`` as given."""
    table = with_perturbations(targets, data, table)
    if table.targets is not None:
        targets = table.targets
        data = table
    if targets is None:
        return np.broadcast_to(True, table.shape)
    observed = np.ones(table.shape, bool)
    rows = rows_for(targets, table, data, "targets")
    index = {name: i for i, name in enumerate(table.names)}
    if hasattr(targets, "columns") and hasattr(targets, "to_numpy"):
        if not np.isin(targets.to_numpy(), (0, 1)).all():
            raise ValueError("a frame of targets must hold true and false, with the variables' names as its columns")
        for title, marks in zip(targets.columns, targets.to_numpy(bool)[rows].T, strict=True):
            nodes = find_nodes(parts_of(str(title), index), index, "targets")  # a column may be a guide's
            observed[np.ix_(marks, nodes)] = False
    elif table.targets is None and (mask := _as_mask(targets, len(index))) is not None:
        observed = ~mask[rows]
    else:
        gone = set(table.left_out)
        entries = [[node for node in cells_in(entry) if node not in gone] for entry in targets]
        nodes = find_nodes((node for row in rows for node in entries[row]), index, "targets")
        observed[np.repeat(np.arange(len(rows)), [len(entries[row]) for row in rows]), nodes] = False
    return observed


def hidden_of(hidden: object, freedom: int, variables: int) -> int | str:
    """``"auto"``, or a number of factors that leaves a table with so many degrees of freedom something to explain."""
    if isinstance(hidden, str) and hidden == "auto":
        return hidden
    if not isinstance(hidden, int | np.integer) or isinstance(hidden, bool) or hidden < 0:
        raise ValueError(f"hidden must be 'auto' or a number of factors, 0 or more, not {hidden!r}")
    if hidden > (most := max(min(variables - 1, freedom - 1) // 2, 0)):
        raise ValueError(
            f"{variables:,} variables with {freedom:,} degrees of freedom can show at most {most:,} hidden factors, "
            f"not {hidden:,}: give a smaller number for hidden (--hidden), or 'auto'"
        )
    return int(hidden)


def order_of(
    order: Sequence[int | str] | np.ndarray | None, names: list[str], constraints: Constraints
) -> np.ndarray | None:
    """[p] node indices."""
    if order is None:
        return None
    listed = order.tolist() if hasattr(order, "tolist") else order
    nodes = np.array(find_nodes(listed, {name: i for i, name in enumerate(names)}, "entries of the order"))
    if sorted(nodes) != list(range(len(names))):
        raise ValueError(f"order must list each of the {len(names)} variables once, causes first")
    rank = np.argsort(nodes)
    if against := [f"{names[i]} -> {names[j]}" for i, j in constraints.required if rank[i] > rank[j]]:
        raise ValueError(f"the required edges {listing(against)} run against the given order: change one of the two")
    return nodes


def _as_mask(targets: ByRow, p: int) -> np.ndarray | None:
    """The targets as [n, p] bool if they are a table of truth values; None if they list nodes."""
    try:
        mask = np.asarray(targets)
    except ValueError:  # rows of unequal length
        return None
    if mask.ndim != 2:
        return None
    if mask.dtype == bool and mask.shape[1] != p:
        raise ValueError(f"targets has {mask.shape[1]} columns for {p} variables: give one for each, or give names")
    is_mask = mask.dtype.kind in "bfiu" and mask.shape[1] == p and np.isin(mask, (0, 1)).all()
    return mask.astype(bool) if is_mask else None
