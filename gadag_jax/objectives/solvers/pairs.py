"""A screen for two parents that act only together: as in XOR, in a product, or in a slope that differs by group.

Adding one parent at a time never finds such a pair, and there are too many pairs to score them all. So each variable is
coded as one numeric *feature*, and each pair is screened by the third moment of its two features with the node's.

Axes: n rows, p nodes, r sources.
"""

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import Sample

PAIRS = 2  # the number of pairs that are kept for each node
_WORK = 1e10  # a limit on rows x p x r^2, which takes about a second. A larger table is screened on a subset of rows
_LEAST_ROWS = 256  # that subset is never smaller than this
# A pair is kept only if one member's own chi-squared is below this share of the pair's, apart from chance. Otherwise
# both members are found without the screen. Without this rule, four strong children of a node crowded out its pair of
# parents in 9 of 20 simulations. With a share of 1, three samples of hailfinder had 106 wrong edges, against 96.
_FAINT = 0.1
_BY_CHANCE_ALONE = 4.0  # a chi-squared that one unrelated feature in twenty exceeds


def features_of(sample: Sample) -> Array:
    """[p, n] centred: a number itself, and for a category 1, 1/2, 1/3 and so on, from its commonest level down.

    These uneven steps overlap with any simple contrast of the levels, where one level's indicator would miss some.
    """
    features = jnp.where(sample.levels[:, :1], 1 / (1 + jnp.abs(sample.raw)), sample.values)
    return features - (features @ sample.frequencies / sample.gram.n)[:, None]


def hidden_pairs(sample: Sample) -> Array:
    """[p, PAIRS, 2] the sources whose features' product is most associated with each node's feature; -1 for none.

    At least one of the two shows hardly any association by itself.
    """
    p, height = sample.raw.shape
    r = sample.gram.sources
    count = min(max(int(_WORK / (p * r**2)), _LEAST_ROWS), height)
    # Rows are taken from all over the table, which may be sorted.
    available = jnp.count_nonzero(sample.frequencies)
    spaced = (jnp.arange(count) * jnp.maximum(available / count, 1)).astype(jnp.int32)
    rows = jnp.flatnonzero(sample.frequencies, size=height)[spaced]
    frequencies = jnp.where(jnp.arange(count) < available, sample.frequencies[rows], 0)

    features = features_of(sample)[:, rows].astype(jnp.float32)
    sources = features[:r]
    index = jnp.arange(r)
    # The largest of r^3 chi-squared values with one degree of freedom is about 2 log(r^3) by chance.
    by_chance = 6 * jnp.log(jnp.float32(r)) + _BY_CHANCE_ALONE

    def of_node(node: Array) -> Array:
        weights = (frequencies * sample.observed[node, rows]).astype(jnp.float32)

        def chi_squared(left: Array) -> Array:
            """[..., r] the test of whether the product of ``left`` [..., rows] with each source has a mean of 0."""
            total = (left * weights) @ sources.T
            variance = (left**2 * weights) @ sources.T**2
            return jnp.nan_to_num(total**2 / variance)

        single = chi_squared(features[node])
        joint = chi_squared(features[node] * sources)
        is_pair = (index[:, None] < index) & (index[:, None] != node) & (index != node)
        is_hidden = jnp.minimum(single, single[:, None]) < _FAINT * joint + _BY_CHANCE_ALONE
        joint = jnp.pad(jnp.where(is_pair & is_hidden, joint, 0), ((0, PAIRS), (0, 0)))
        evidence, first = lax.top_k(joint.max(1), PAIRS)
        second = joint[first].argmax(1).astype(jnp.int32)
        return jnp.where(evidence[:, None] > by_chance, jnp.stack([first, second], 1), -1)

    none = jnp.full((PAIRS, 2), -1, jnp.int32)  # for the nodes that only pad the table
    return lax.map(lambda node: lax.cond(node < sample.gram.p, of_node, lambda _: none, node), jnp.arange(p))
