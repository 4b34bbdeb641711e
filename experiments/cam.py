"""CAM, causal additive models (Bühlmann, Peters and Ernest, 2014), written here since its authors' package is for R.

It has the paper's three stages, with fixed regression splines in place of penalised ones.
"""

import numpy as np

from gadag_jax.experiment.base import Dataset, Estimate


def cam(seed: int, dataset: Dataset, neighbors: int = 10, knots: int = 6, level: float = 0.001) -> Estimate:
    """Select each node's ``neighbors``, add edges greedily among them, and keep those significant at ``level``."""
    from scipy.stats import f
    from sklearn.preprocessing import SplineTransformer

    data = dataset.data - dataset.data.mean(0)
    n, p = data.shape
    splines = SplineTransformer(knots, knots="quantile", include_bias=False).fit_transform(data).reshape(n, p, -1)
    bases = np.linalg.qr((splines - splines.mean(0)).transpose(1, 0, 2))[0]  # [p, n, k], each orthonormal
    k = bases.shape[2]

    def squares(node: int, parents: np.ndarray) -> float:
        design = bases[parents].transpose(1, 0, 2).reshape(n, -1)
        products = design.T @ data[:, node]
        return data[:, node] @ data[:, node] - products @ np.linalg.lstsq(design.T @ design, products)[0]

    candidates = _boosted_neighbors(data, bases, neighbors)
    edges, reach, gains = np.zeros((p, p), bool), np.eye(p, dtype=bool), np.zeros((p, p))

    def survey(node: int) -> None:
        present, gains[:, node] = squares(node, edges[:, node]), 0
        for source in np.flatnonzero(candidates[:, node] & ~edges[:, node] & ~reach[node]):
            gains[source, node] = np.log(present / squares(node, edges[:, node] | (np.arange(p) == source)))

    for node in range(p):
        survey(node)
    while (open_gains := gains * ~reach.T).max() > 0:
        source, node = divmod(int(open_gains.argmax()), p)
        edges[source, node] = True
        reach |= np.outer(reach[:, source], reach[node])
        survey(node)

    kept = np.zeros_like(edges)
    for source, node in np.argwhere(edges):
        full, free = squares(node, edges[:, node]), n - 1 - k * edges[:, node].sum()
        without = squares(node, edges[:, node] & (np.arange(p) != source))
        kept[source, node] = f.sf((without - full) / k / (full / free), k, free) < level
    return Estimate(kept)


def _boosted_neighbors(
    data: np.ndarray, bases: np.ndarray, most: int, steps: int = 100, rate: float = 0.1
) -> np.ndarray:
    """[p, p] True at the ``most`` nodes that additive boosting picks most often for each node, if thrice or more."""
    p, n, k = bases.shape
    flat, nodes = bases.transpose(0, 2, 1).reshape(p * k, n), np.arange(p)
    residuals, picks = data.copy(), np.zeros((p, p), int)
    for _ in range(steps):
        coefficients = (flat @ residuals).reshape(p, k, p)
        best = ((coefficients**2).sum(1) * (1 - np.eye(p))).argmax(0)
        residuals -= rate * np.einsum("pnk,pk->np", bases[best], coefficients[best, :, nodes])
        picks[best, nodes] += 1
    place = np.argsort(np.argsort(-picks, axis=0, kind="stable"), axis=0)
    return (place < most) & (picks >= 3)
