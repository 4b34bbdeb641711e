"""A graph's distribution, asked three things: the density of rows, new rows, and means given what was seen.

Axes: n rows, p nodes, m entries (one for each number, and one for each level of a category).
"""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from gadag_jax.errors import counted, listing, suggestion, warn
from gadag_jax.results import density, evidence, inference
from gadag_jax.results.effects import instability, steady_state, unknown_model
from gadag_jax.results.equations import Equations
from gadag_jax.results.graph import Graph
from gadag_jax.results.inference.parts import Posterior
from gadag_jax.results.interventions import Amounts, Question
from gadag_jax.results.prediction import FAR, Prediction
from gadag_jax.settings import ByRow, Data

if TYPE_CHECKING:
    import pandas as pd

    from gadag_jax.compute.random import Key

_LEAST_DRAWS = 20  # effective ones: with fewer, not even the error of an answer can be told
_ROUGH_DRAWS = 400  # with fewer, a share's standard error can pass 0.025


def log_prob(graph: Graph, data: Data, covariates: ByRow) -> np.ndarray:
    """[n], as ``Result.log_prob``."""
    equations = equations_of(graph)
    frame = evidence.as_frame(graph, data, covariates)
    if absent := [name for name in graph.names if name not in frame]:
        raise ValueError(
            f"the data lack the graph's {counted(len(absent), 'variable')} {listing(absent)}"
            f"{suggestion(absent[0], set(frame) - set(graph.names))}: name the columns as in the fitted table, or "
            "add them as columns of gaps"
        )
    seen, unseen_level = evidence.from_frame(equations, frame)
    if graph.covariates is not None and not seen.known:
        warn(
            f"the fit adjusted for {listing(graph.covariates.names)}, which these rows lack, so the density is an "
            "average over the fitted rows' values: give them as columns, or as covariates="
        )

    logs = np.full(len(frame), -np.inf)
    has_gap = np.isnan(seen.values).any(1)
    if len(rows := np.flatnonzero(~has_gap)):
        columns, complete = density.without_gaps(graph, seen.values[rows])
        logs[rows] = density.log_density(
            equations, density.Rows(columns, complete, seen.background.take(rows), seen.known)
        )
    if len(rows := np.flatnonzero(has_gap & ~unseen_level)):
        found = inference.posterior(equations, seen.take(rows), seed=[0])
        logs[rows] = found.log_evidence
        if rough := np.sum((found.draws < _LEAST_DRAWS) & np.isfinite(found.log_evidence)):
            warn(f"the density of {counted(rough, 'row')} with gaps rests on very few draws, and is likely too low")
    return logs


def sample(graph: Graph, key: "Key", n: int, values: Amounts) -> "pd.DataFrame":
    """As ``Result.sample``."""
    import pandas as pd

    random = np.random.default_rng(_seed(key))
    if not isinstance(n, Integral) or isinstance(n, bool) or n < 0:
        raise ValueError(f"n is the number of rows to draw, so it must be a whole number of 0 or more, not {n!r}")
    equations = equations_of(graph)
    held: dict[int, float] = {}
    cautions = instability(graph)
    if values is not None and (not hasattr(values, "items") or len(values)):
        prediction = Prediction(graph, Question(values=values))
        held = dict(zip(prediction.intervention.nodes.tolist(), prediction.intervention.amounts, strict=True))
        cautions = prediction.doubts()
    for sentence in cautions:
        warn(sentence)

    columns = {}
    for node, column in enumerate(_drawn(equations, random, n, held)):
        name = graph.names[node]
        if name in graph.levels:
            columns[name] = pd.Categorical.from_codes(column.astype(int), graph.levels[name])
        else:
            whole = equations.family(node).discrete and not np.any(column % 1)
            columns[name] = column.astype(np.int64) if whole else column
    return pd.DataFrame(columns)


def _drawn(equations: Equations, random: np.random.Generator, n: int, held: dict[int, float]) -> np.ndarray:
    """[p, n] new rows. A node's noise does not depend on which others are ``held`` at a value."""
    graph = equations.graph
    p = len(graph.names)
    uniform = random.uniform(2.0**-53, 1, (p + 1 + len(equations.loadings), n))
    background = equations.background(n)._replace(shared=equations.shared_at(uniform[p:]))
    values = np.zeros((p, n))
    for node, value in held.items():
        values[node] = value
    free = [node for node in graph.order.tolist() if node not in held]
    # In a loop no node comes first. There, each is drawn with its free parents at 0, and the edges then settle.
    parents = values.copy() if graph.loop_nodes else values
    for node in free:
        values[node] = equations.family(node).draw(equations.predictor(node, parents, background), uniform[node])
    if graph.loop_nodes and free and n:
        values[free] = steady_state(graph, free, values[free])
    return values


def query_one(graph: Graph, given: Mapping[Hashable, object], key: "Key") -> "pd.Series":
    """As ``Result.query``, for a mapping."""
    import pandas as pd

    equations = equations_of(graph)
    seen = evidence.from_mapping(equations, given)
    found = _filled(equations, seen, key)
    pairs = [f"{name}={value}" for name, value in given.items()]
    words = ", ".join(pairs[:5]) + (f" and {len(pairs) - 5:,} more" if pairs[5:] else "")
    if found.log_evidence[0] == -np.inf:
        raise ValueError(
            f"the evidence {words} is impossible in this fit: check that a count is a whole number of 0 or more, and "
            "that each value is one that its variable can take"
        )
    if found.draws[0] < _LEAST_DRAWS:
        raise ValueError(
            f"the evidence {words} is too rare to answer by sampling, as hardly a simulated row came near it: give "
            "fewer or less extreme values"
        )
    if found.draws[0] < _ROUGH_DRAWS:
        warn(
            f"the evidence {words} is rare, so the answer rests on about {found.draws[0]:.0f} simulated rows: see its "
            "standard errors"
        )
    for sentence in _beyond_the_table(equations, seen.values[0], found.log_evidence[0], words):
        warn(sentence)
    answer = pd.Series(found.means[0], graph.entries, name="expected")
    answer.attrs["standard_error"] = dict(zip(graph.entries, found.errors[0].tolist(), strict=True))
    return answer


def query_rows(graph: Graph, data: Data, key: "Key") -> "pd.DataFrame":
    """As ``Result.query``, for a frame. A row that cannot be answered gets a warning, and spoils no other."""
    import pandas as pd

    equations = equations_of(graph)
    frame = evidence.as_frame(graph, data)
    seen, _ = evidence.from_frame(equations, frame)
    found = _filled(equations, seen, key)
    gaps = np.isnan(seen.values)[:, graph.owners]
    impossible = found.log_evidence == -np.inf
    rare = ~impossible & (found.draws < _LEAST_DRAWS)
    for rows, fault in (
        (impossible, "are impossible in this fit, so their gaps stay"),
        (rare, "are too rare to answer by sampling, so what fills their gaps may be far off"),
    ):
        if labels := frame.index[rows].tolist():
            warn(f"the values in {counted(len(labels), 'row')} ({listing(labels)}) {fault}: look for mistakes there")
    answer = pd.DataFrame(np.where(gaps & impossible[:, None], np.nan, found.means), frame.index, graph.entries)
    largest = found.errors[~impossible].max(0, initial=0)
    answer.attrs["standard_error"] = dict(zip(graph.entries, largest.tolist(), strict=True))
    return answer


def _filled(equations: Equations, seen: evidence.Evidence, key: "Key") -> Posterior:
    """For any rows. Those without a gap are returned as they are, with a log evidence of 0."""
    seed = _seed(key)
    means = inference.as_entries(equations.graph.sizes, seen.values)
    whole = Posterior(means, np.zeros(means.shape), np.zeros(len(means)), np.full(len(means), np.inf))
    if len(rows := np.flatnonzero(np.isnan(seen.values).any(1))):
        for array, found in zip(whole, inference.posterior(equations, seen.take(rows), seed), strict=True):
            array[rows] = found
    return whole


def _beyond_the_table(equations: Equations, values: np.ndarray, log_evidence: float, words: str) -> list[str]:
    """A sentence if hardly a fitted row looked like these [p] values, or none."""
    graph = equations.graph
    given = np.flatnonzero(~np.isnan(values))
    n = graph.settings.get("n", np.inf)
    if all(equations.family(node).discrete for node in given.tolist()) and log_evidence + np.log(n) < 0:
        return [
            f"the evidence {words} is impossible or very rare: the fit expects it in less than one of its {n:,} rows, "
            "so the data cannot vouch for the answer"
        ]
    if graph.means is None or graph.deviations is None:
        return []
    far = (np.abs(values - graph.means) > FAR * graph.deviations + 1e-9 * np.abs(graph.means)) & (graph.sizes == 0)
    if names := [graph.names[node] for node in np.flatnonzero(far)]:
        return [f"{listing(names)} is over {FAR} standard deviations from its mean, where the data cannot vouch for it"]
    return []


def equations_of(graph: Graph) -> Equations:
    """The graph's equations, with a warning wherever they are more than the fit has said."""
    if graph.means is None or graph.noise is None:
        raise ValueError("this run holds no means, which its distribution needs: fit it again (gadag repeat)")
    equations = Equations(graph)
    for sentence in [*unknown_model(graph), *_assumptions(graph)]:
        warn(sentence)
    return equations


def _assumptions(graph: Graph) -> list[str]:
    settings = graph.settings
    sentences = []
    if settings.get("distribution") == "guessed":
        sentences.append(
            "a Likelihood of your own gives a node's density only up to a term in its value, so how the values scatter "
            "was estimated from the table: for your own density, write the model with objectives.from_model"
        )
    if settings.get("shaped_noise") and graph.conditionals is None and graph.models is None:
        sentences.append(
            "this run does not hold the shape of its noise, which is therefore taken for Gaussian: fit it again "
            "(gadag repeat)"
        )
    if settings.get("transform") == "normal_scores" and graph.scales is None:
        sentences.append(
            "the fit took normal scores, and this answer reads its edges as straight in the table's own units: for "
            'skewed columns, transform them yourself and fit with transform = "none"'
        )
    return sentences


def _seed(key: "Key") -> list[int]:
    from gadag_jax.compute.random import key_of

    return np.asarray(key_of(key)).tolist()
