"""The Gram matrix: second moments of standardised data, between each of the p nodes and the r possible parents.

These moments are all that a linear Gaussian score needs, so after one pass over the table the number of rows costs
nothing. The possible parents are called *sources*. A row may have a weight, and then stands for that many *cases*.

Without interventions, one matrix serves all nodes. But a node's regression must leave out its *set rows*, in which an
intervention set its value, and centre the other rows anew. So each of the T *targeted* nodes, which have such rows, has
a matrix of its own. These matrices are kept in one of two forms:

- *stacked*: the T matrices of r x r are stored, one below the other;
- as *corrections*: the node's set rows are stored, with one more row for the centring. Their products are subtracted
  from the common matrix whenever a part of it is read. This is for many sources, where a stack would not fit in memory.

Nodes have different numbers of set rows, and JAX needs arrays of one shape. So each node's set rows are cut into
*pieces* of R rows, of which the last is padded. There are P pieces in all.
"""

import math
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.compute.sums import sums_by_group
from gadag_jax.compute.trees import Numbers, SameArray

_ROW_STEP = 8  # R is a multiple of this, so that a bootstrap's resamples share a few compiled programs
# All pieces are padded to the tallest. So a node with more set rows than this, and than r, gets several pieces.
_TALL_PIECE = 256
_SMALL_STACK = 2**24  # numbers, or 128 MB: up to here the matrices are stacked, as those are quicker to read


class Gram(NamedTuple):
    """Z'Z / n for the standardised data Z, as each node sees it.

    Nodes with the same matrix form a *group*. Group 0 holds those that were never set, and each other node has its own.
    """

    # [., r] the r x r matrix among the sources, for each group if they are stacked and else for group 0 alone. The last
    # p rows hold each node's moments with the sources. Without interventions, the first r of those are that matrix.
    table: Array
    variance: Array  # [p] each node's own second moment
    scale: Array  # [p] standard deviations in the sample's units
    n: Array  # [] the number of cases: that of the rows, or the sum of their weights
    kept: Array  # [p] the number of cases in which no intervention set each node
    freedom: Array  # [p] degrees of freedom: ``kept``, less those that the covariates use up
    group: Array  # [p] each node's group
    diagonals: Array  # [T + 1, r] the diagonal of each group's matrix
    left_out: Array  # [T + 1, R + 1, r] each group's correction; its second axis is empty if the matrices are stacked
    # [] the number of real nodes. Any further ones are constant columns, added so that tables of similar sizes can
    # share one compiled program.
    p: Array

    @property
    def sources(self) -> int:
        return self.table.shape[1]

    @property
    def correlation(self) -> Array:
        """[r, r] among the sources, over all rows."""
        return self.table[: self.sources]

    def own(self, node: Numbers | int, columns: Array | slice = slice(None)) -> Array:
        """[r] the node's moments with all sources, or with those that ``columns`` selects."""
        return self.table[self._own_row(node), columns]

    def rows(self, node: Array, index: Array) -> Array:
        """[len(index), r] these rows of the node's matrix."""
        stored = self.table[self._first_row(node) + index]
        if not self._has_corrections:
            return stored
        correction = self.left_out[self.group[node]]
        return stored - correction[:, index].T @ correction

    def block(self, node: Array, candidates: Array) -> Array:
        """[K + 1, K + 1] the moments among the candidates and, last, the node."""
        rows = jnp.append(self._first_row(node) + candidates, self._own_row(node))
        with_candidates = self.table[rows[:, None], candidates]  # [K + 1, K]
        if self._has_corrections:
            correction = self.left_out[self.group[node]][:, candidates]
            # The last row, which is the node's own, was corrected before it was stored.
            with_candidates = with_candidates - jnp.pad(correction.T @ correction, ((0, 1), (0, 0)))
        with_node = jnp.append(with_candidates[-1], self.variance[node])
        return jnp.column_stack([with_candidates, with_node])

    def diagonal(self, node: Array) -> Array:
        """[r] the diagonal of the node's matrix: the sources' second moments over the rows that did not set it."""
        return self.diagonals[self.group[node] if len(self.diagonals) > 1 else 0]

    @property
    def _has_corrections(self) -> bool:
        return self.left_out.shape[1] > 0

    def _first_row(self, node: Array) -> Array | int:
        """Where the node's matrix begins in the table."""
        stacked = len(self.diagonals) > 1 and not self._has_corrections
        return self.group[node] * self.sources if stacked else 0

    def _own_row(self, node: Numbers | int) -> Numbers | int:
        """The row of the table that holds the node's moments with the sources."""
        return len(self.table) - len(self.scale) + node


class SetRows(NamedTuple):
    """Which rows set each of the T targeted nodes, in P pieces of R rows."""

    group: Numbers  # [p] each node's group: 1 to T for the targeted nodes, and 0 for the others
    targeted: Numbers  # [T] the targeted nodes
    owner: Numbers  # [P] the node that the rows of each piece set
    rows: Numbers  # [P, R] the indices of those rows, padded with -1

    def stacks(self, sources: int) -> bool:
        """Whether the matrices are stacked. They are, unless corrections are possible and save much memory."""
        some_node_has_several_pieces = len(self.owner) > len(self.targeted)  # a correction holds only one
        corrections_are_no_smaller = self.rows.shape[1] >= sources
        stack_is_small = len(self.targeted) * sources**2 <= _SMALL_STACK
        return some_node_has_several_pieces or corrections_are_no_smaller or stack_is_small


class Removed(NamedTuple):
    """What each group's set rows contribute to the moments of all rows, and so what has to be subtracted from those.

    These are sums, so they can be computed for a few pieces at a time and then added.
    """

    total: Array  # [T + 1, r + 1] the sum of the set rows; the last column is the targeted node itself
    cross: Array  # [T + 1, r + 1] their products with the node
    among: Array  # [T + 1, r, r] their products among the sources or, for corrections, [T + 1, R, r] the rows


def rows_by_target(
    was_set: Numbers, traced: bool = False, sources: int | None = None, also: np.ndarray | bool = False
) -> SetRows | None:
    """Gather the rows in which each node was set, from the mask ``was_set`` [n, p]. None if no value was set.

    If the mask is ``traced``, its values are not known yet, so every node gets a piece with room for all n rows. The
    nodes marked in ``also`` [p] count as targeted even if no row sets them, so that all resamples of a table give
    arrays of the same shapes.
    """
    n, p = np.shape(was_set)
    if traced:
        nodes = jnp.arange(p)
        return SetRows(nodes + 1, nodes, nodes, jnp.where(was_set.astype(bool).T, jnp.arange(n), -1))

    node, row = np.nonzero(np.transpose(was_set))  # sorted by node
    counts = np.bincount(node, minlength=p)
    is_targeted = (counts > 0) | also
    if not is_targeted.any():
        return None
    tallest = max(math.ceil(counts.max() / _ROW_STEP), 1) * _ROW_STEP
    height = min(tallest, max(sources or p, _TALL_PIECE))
    pieces = np.maximum((counts + height - 1) // height, is_targeted)  # [p] how many each node needs

    # Each node's rows fill its pieces from the top.
    first_place = height * (np.cumsum(pieces) - pieces)
    number_within_node = np.arange(len(node)) - (np.cumsum(counts) - counts)[node]
    rows = np.full(pieces.sum() * height, -1, np.int32)
    rows[first_place[node] + number_within_node] = row
    return SetRows(
        group=np.where(is_targeted, np.cumsum(is_targeted), 0).astype(np.int32),
        targeted=np.flatnonzero(is_targeted).astype(np.int32),
        owner=np.repeat(np.arange(p, dtype=np.int32), pieces),
        rows=rows.reshape(-1, height),
    )


def observed_rows(set_rows: SetRows | None, n: int, p: int) -> Array:
    """[p, n] False where an intervention set the value."""
    observed = jnp.ones((p, n + 1), bool)  # the padding's index, -1, writes to a spare last column
    if set_rows is not None:
        observed = observed.at[set_rows.owner[:, None], set_rows.rows].set(False)
    return observed[:, :n]


def gram_of(
    values: Array, scale: Array, set_rows: SetRows | None, dof_used: Array | int = 0, weights: Array | None = None
) -> Gram:
    """The moments of a whole table, in pure JAX, when all nodes are sources.

    Args:
        values: [n, p] the standardised data, divided by the square root of the number of cases.
        scale: [p] the columns' standard deviations.
        set_rows: the rows in which interventions set each node, if there are any.
        dof_used: the degrees of freedom that were used to adjust for covariates.
        weights: [n] how many cases each row stands for; by default one.
    """
    n, p = values.shape
    if weights is None:
        weights = jnp.ones(n, values.dtype)
    # The square root has no derivative at 0, so the inner ``where`` keeps a weight of 0 away from it.
    roots = jnp.where(weights > 0, jnp.sqrt(jnp.where(weights > 0, weights, 1)), 0)
    scaled = values * roots[:, None]
    gram = plain_gram(products(scaled, p), jnp.sum(scaled**2, 0), scale, weights.sum(), dof_used)
    if set_rows is None:
        return gram

    padded = jnp.vstack([scaled, jnp.zeros_like(scaled[0])])  # the index -1 now gives an empty row
    stacked = set_rows.stacks(p)
    removed = removed_by(
        sources=padded[set_rows.rows],
        own=padded[set_rows.rows, set_rows.owner[:, None]],
        roots=roots[set_rows.rows],
        group=set_rows.group[set_rows.owner],
        groups=len(set_rows.targeted),
        stacked=stacked,
    )
    kept = jnp.sum(observed_rows(set_rows, n, p) * weights, 1)
    return leave_out(gram, set_rows.group, kept, removed, stacked)


def products(values: SameArray, sources: int) -> SameArray:
    """[p, r] the contribution to Z'Z / n of some rows of Z / sqrt(n). A tall table is summed in such parts."""
    return values.T @ values[:, :sources]


def removed_by(sources: Array, own: Array, roots: Array, group: Numbers, groups: int, stacked: bool) -> Removed:
    """What some pieces of set rows contribute to the moments.

    Args:
        sources: [P, R, r] the rows of Z / sqrt(cases), each times the root of its weight, and 0 in the padding.
        own: [P, R] likewise, the value that was set.
        roots: [P, R] the roots of the rows' weights.
        group: [P] the group of the node that each piece sets.
        groups: T, the number of targeted nodes.
        stacked: whether each targeted node gets a matrix of its own.
    """
    both = jnp.concatenate([sources, own[..., None]], -1)
    among = jnp.einsum("kia,kib->kab", sources, sources) if stacked else sources
    total = jnp.einsum("ki,kia->ka", roots, both)
    cross = jnp.einsum("ki,kia->ka", own, both)
    return Removed(*(sums_by_group(part, jnp.asarray(group), groups + 1) for part in (total, cross, among)))


def plain_gram(
    table: Numbers,
    variance: Numbers,
    scale: Numbers,
    n: Numbers | float,
    dof_used: Numbers | int = 0,
    p: int | None = None,
) -> Gram:
    """The ``Gram`` of a table without interventions. Given NumPy arrays it uses NumPy, so that nothing is compiled.

    Args:
        table: [p, r] from ``products``.
        variance: [p] 1, or 0 for a constant column.
        scale: [p] the standard deviations.
        n: the number of cases.
        dof_used: the degrees of freedom that were used to adjust for covariates.
        p: the number of nodes, if the arrays are padded beyond it.
    """
    xp = variance.__array_namespace__()
    sources = table.shape[1]
    kept = xp.full_like(variance, n)
    return Gram(
        table=cast(Array, table),
        variance=cast(Array, variance),
        scale=cast(Array, scale),
        n=kept[0],
        kept=kept,
        freedom=kept - dof_used,
        group=xp.zeros(len(scale), "int32"),
        diagonals=cast(Array, variance[None, :sources]),
        left_out=xp.zeros((1, 0, sources), variance.dtype),
        p=xp.asarray(p or len(scale), variance.dtype),
    )


def leave_out(gram: Gram, group: Numbers, kept: Array, removed: Removed, stacked: bool) -> Gram:
    """The moments without each node's set rows. ``group`` [p] and ``kept`` [p] are as in ``Gram``.

    The data are centred, so all rows add up to 0. If the set rows add up to t, the m other rows therefore have the mean
    -t / m, and centring them anew subtracts ``t t' / m`` from their products. That is the same as leaving out one more
    row, ``t / sqrt(m)``.
    """
    kept = jnp.maximum(kept, 1).astype(gram.kept.dtype)
    kept_by_group = jnp.ones_like(removed.total[:, 0]).at[group].set(kept)
    centring = removed.total / jnp.sqrt(kept_by_group)[:, None]
    of_sources = centring[:, :-1]  # [T + 1, r]
    of_node = centring[:, -1:]  # [T + 1, 1]
    own = gram.table - (removed.cross[:, :-1] + of_node * of_sources)[group]
    variance = gram.variance - (removed.cross[:, -1:] + of_node**2)[group, 0]
    if stacked:
        matrices = gram.correlation - removed.among - of_sources[:, None] * of_sources[..., None]
        left_out = gram.left_out
        diagonals = jnp.diagonal(matrices, axis1=1, axis2=2)
    else:
        matrices = gram.correlation
        left_out = jnp.concatenate([removed.among, of_sources[:, None]], 1)
        diagonals = gram.diagonals - jnp.sum(left_out**2, 1)
    return gram._replace(
        table=jnp.concatenate([matrices.reshape(-1, gram.sources), own]),
        variance=jnp.maximum(variance, 0),
        kept=kept,
        freedom=kept * gram.freedom / gram.kept,
        group=jnp.asarray(group),
        diagonals=diagonals,
        left_out=left_out,
    )
