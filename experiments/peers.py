"""Other people's methods, through their own packages where PyPI has them, with the settings that they recommend."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from experiments.datasets import shifts
from gadag_jax.experiment.base import Dataset, Estimate


def flop(seed: int, dataset: Dataset, restarts: int, penalty: float = 2.0) -> Estimate:
    """FLOP (Wienöbst, Henckel and Weichwald, 2025). It takes no seed, so its restarts differ from run to run."""
    import flopsearch

    return Estimate(flopsearch.flop(_standardized(dataset.data), penalty, restarts=restarts) != 0)


def dagma(seed: int, dataset: Dataset, penalty: float = 0.02) -> Estimate:
    """DAGMA (Bello, Aragam and Ravikumar, 2022), linear, with its own threshold of 0.3."""
    try:
        from dagma.linear import DagmaLinear
    except ImportError:
        raise ImportError("install the extra heavy-peers, and run this again with --only method=DAGMA --redo") from None
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # on its small matrices, several BLAS threads can make it many times slower
        return Estimate(DagmaLinear(loss_type="l2").fit(dataset.data, lambda1=penalty))


def gies(seed: int, dataset: Dataset) -> Estimate:
    """GIES (Hauser and Bühlmann, 2012) with the BIC. Rows with the same targets form one environment."""
    from gies import fit_bic

    targets = np.zeros(dataset.data.shape, bool) if dataset.targets is None else dataset.targets
    kinds, kind = np.unique(targets, axis=0, return_inverse=True)
    environments = [dataset.data[kind.ravel() == index] for index in range(len(kinds))]
    return Estimate(fit_bic(environments, [np.flatnonzero(row).tolist() for row in kinds])[0])


def ges(seed: int, dataset: Dataset, penalties: Iterable[float] = (0.5,)) -> Estimate:
    """GES (Chickering, 2002); 0.5 is the plain BIC. An edge scores the number of penalties at which it appears."""
    from causallearn.search.ScoreBased.GES import ges

    data = _standardized(dataset.data)
    return _votes(ges(data, lambda_value=penalty)["G"].graph for penalty in penalties)


def pc(seed: int, dataset: Dataset, levels: Iterable[float] = (0.05,)) -> Estimate:
    """PC (Spirtes, Glymour and Scheines) with Fisher's z. An edge scores the number of levels at which it appears."""
    from causallearn.search.ConstraintBased.PC import pc

    return _votes(pc(dataset.data, level, show_progress=False).G.graph for level in levels)


def miic(seed: int, dataset: Dataset, bins: int = 4) -> Estimate:
    """MIIC (Verny and others, 2017), through pyAgrum. It takes categories alone, so numbers are cut at quantiles."""
    import pandas as pd
    import pyagrum

    frame = pd.DataFrame(dataset.data).add_prefix("X")
    for name in frame.columns[~np.asarray(dataset.categories)]:
        frame[name] = pd.qcut(frame[name], bins, labels=False, duplicates="drop")
    learner, edges = pyagrum.BNLearner(frame.map("L{:.0f}".format)), np.zeros(dataset.truth.shape)
    learner.useMIIC()
    graph = learner.learnPDAG()
    for source, target in [*graph.arcs(), *graph.edges(), *(edge[::-1] for edge in graph.edges())]:
        edges[source, target] = 1
    return Estimate(edges)


def andrey(seed: int, dataset: Dataset, search: str, **options: Any) -> Estimate:
    """GES (Chickering, 2002) or BOSS (Andrews and others, 2023) on categories and numbers, through andrey-core."""
    import andrey

    return Estimate(getattr(andrey, search)(dataset.table(), **options).structure.to_numpy() == 1)


def direct_lingam(seed: int, dataset: Dataset) -> Estimate:
    """DirectLiNGAM (Shimizu and others, 2011), as causal-learn ships it, with its adaptive lasso."""
    from causallearn.search.FCMBased.lingam import DirectLiNGAM

    model = DirectLiNGAM(random_state=seed)
    model.fit(dataset.data)
    return Estimate(model.adjacency_matrix_.T)


def portia(seed: int, dataset: Dataset) -> Estimate:
    """PORTIA (Passemiers, Moreau and Raimondi, 2022), which is told of the regulators and the knockouts."""
    import portia

    rows = portia.GeneExpressionDataset()
    for index, row in enumerate(dataset.data):
        knocked_out = None if dataset.targets is None else np.flatnonzero(dataset.targets[index]).tolist()
        rows.add(portia.Experiment(index, row, knockout=knocked_out))
    return Estimate(portia.run(rows, tf_idx=dataset.regulators, verbose=False))


def grnboost2(seed: int, dataset: Dataset) -> Estimate:
    """GRNBoost2 (Moerman and others, 2019), through rustscenic, which is told of the regulators."""
    from rustscenic import grn

    names = np.arange(dataset.data.shape[1]).astype(str)
    regulators = names if dataset.regulators is None else names[dataset.regulators]
    edges = grn.infer((dataset.data, names.tolist()), regulators.tolist(), seed=seed, verbose=False)
    scores = np.zeros((len(names),) * 2)
    scores[edges["TF"].to_numpy(int), edges["target"].to_numpy(int)] = edges["importance"]
    return Estimate(scores)


def correlation(seed: int, dataset: Dataset) -> Estimate:
    """Absolute correlation of each regulator with each gene; in a time course, with the gene one step later."""
    before = after = dataset.data
    if dataset.series is not None:
        rows = np.flatnonzero(dataset.series[1:] == dataset.series[:-1])
        before, after = dataset.data[rows], dataset.data[rows + 1]
    sources = slice(None) if dataset.regulators is None else dataset.regulators
    scores = np.zeros((after.shape[1],) * 2)
    scores[sources] = np.abs(_standardized(before[:, sources]).T @ _standardized(after)) / len(after)
    return Estimate(scores)


def ridge(seed: int, dataset: Dataset, damping: float = 0.3) -> Estimate:
    """Ridge regression of each gene on all regulators but itself, with ``damping`` added to their correlations."""
    from sklearn.linear_model import Ridge

    data, scores = _standardized(dataset.data), np.zeros(dataset.truth.shape)
    sources, model = (
        np.arange(len(scores)) if dataset.regulators is None else dataset.regulators,
        Ridge(damping * len(data)),
    )
    scores[sources] = model.fit(data[:, sources], data).coef_.T
    for gene in sources:
        others = sources[sources != gene]
        scores[gene, gene], scores[others, gene] = 0, model.fit(data[:, others], data[:, gene]).coef_
    return Estimate(scores)


def differences(seed: int, dataset: Dataset) -> Estimate:
    """Each knockout's measured shifts from the controls, in standard errors. It predicts no untried knockout."""
    shift, error = shifts(dataset.data, np.asarray(dataset.targets))
    return Estimate(shift / error)


def genie3(seed: int, dataset: Dataset, trees: int = 1000) -> Estimate:
    """GENIE3 (Huynh-Thu and others, 2010): the variance that each gene explains in a random forest for each other."""
    from sklearn.ensemble import RandomForestRegressor

    data = _standardized(dataset.data)
    scores = np.zeros((data.shape[1],) * 2)
    for gene, others in enumerate(~np.eye(len(scores), dtype=bool)):
        forest = RandomForestRegressor(trees, max_features="sqrt", random_state=seed + gene)
        forest.fit(data[:, others], data[:, gene])
        importances = [tree.tree_.compute_feature_importances(normalize=False) for tree in forest.estimators_]
        scores[others, gene] = np.mean(importances, axis=0)
    return Estimate(scores)


def bootlasso(seed: int, dataset: Dataset, resamples: int = 100, share: float = 0.8) -> Estimate:
    """BootLasso as in the paper: an edge scores the largest penalty at which over 80% of the resamples select it."""
    from sklearn.linear_model import lasso_path

    (n, p), rng, penalties = dataset.data.shape, np.random.default_rng(seed), np.geomspace(0.8, 0.02, 30)
    selected = np.zeros((p, p, len(penalties)))
    for _ in range(resamples):
        data = _standardized(dataset.data[rng.integers(n, size=n)])
        for node, others in enumerate(~np.eye(p, dtype=bool)):
            selected[others, node] += lasso_path(data[:, others], data[:, node], alphas=penalties)[1] != 0
    return Estimate(np.max((selected > share * resamples) * penalties, axis=-1))


def aracne(seed: int, dataset: Dataset) -> Estimate:
    """ARACNE (Margolin and others, 2006): drop each triangle's weakest side, and rank the rest, without direction.

    Gaussian mutual information rises with the absolute correlation, which can therefore stand in for it.
    """
    strength = np.abs(np.corrcoef(dataset.data.T))
    strength = np.maximum(strength, strength.T)  # rounding leaves it slightly asymmetric
    np.fill_diagonal(strength, 0)
    detour = np.array([np.minimum(row, strength).max(1) for row in strength])
    return Estimate(np.where(strength >= detour, strength, 0))


def z_scores(seed: int, dataset: Dataset) -> Estimate:
    """How far each knockout moves each other gene, in that gene's standard deviations."""
    if dataset.targets is None:
        raise ValueError("z-scores need interventions: choose a data set with targets")
    effects = np.abs(dataset.targets.T @ _standardized(dataset.data)) / np.maximum(dataset.targets.sum(0), 1)[:, None]
    np.fill_diagonal(effects, 0)
    return Estimate(effects)


def _standardized(data: np.ndarray) -> np.ndarray:
    return (data - data.mean(0)) / data.std(0)


def _votes(graphs: Iterable[np.ndarray]) -> Estimate:
    """In causal-learn's matrices, ``[i, j]`` is the mark at i's end of the edge: -1 for a tail and 1 for an arrow."""
    return Estimate(np.sum([(graph == -1) | ((graph == 1) & (graph.T == 1)) for graph in graphs], axis=0))
