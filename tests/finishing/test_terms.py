"""Numbers whose parents act through more than lines, against the functions that their rows were drawn from."""

import numpy as np
import pandas as pd
import pytest

from gadag_jax import load_run, rank_edges, save_run
from gadag_jax.finishing.conditionals import with_conditionals
from gadag_jax.results.results import Edges, History, Result
from tests.results.test_prediction import graph

EFFECTS = {
    "lines": (lambda x, z, group: 2 * x - z + group, [True, True]),
    "a mild curve": (lambda x, z, group: 2 * x + 0.3 * x**2 - z, [True, True]),
    "a U-shape": (lambda x, z, group: x**2 - z, [False, True]),
    "opposite slopes": (lambda x, z, group: (2 * group - 1) * x - z, [False, True]),
    "a product": (lambda x, z, group: x * z, [False, False]),
}


def fitted(values, frequencies=None):
    """x, z and group -> y, with weights that are no slopes. The table has x in other units."""
    edges = Edges(np.arange(3), np.full(3, 3), np.array([-0.05, 0.7, 0.5]), np.ones(3, bool))
    fields = {"means": values.mean(0), "noise": np.ones(4), "deviations": values.std(0)}
    history = History(*np.zeros((4, 1)))
    names = ["x", "z", "group", "y"]
    result = Result(names, edges, np.arange(4), 0.0, 0.0, "complete", history, levels={"group": ["a", "b"]}, **fields)
    return with_conditionals(
        result, values, None, np.ones(len(values), bool), values[:, :0], frequencies, None, range(4)
    )


def table(effect, n):
    x, z, noise, coin = np.random.default_rng(0).normal(size=(4, n))
    return np.c_[100 + 10 * x, z, coin > 0, effect(x, z, coin > 0) + 0.5 * noise]


@pytest.mark.parametrize("kind", EFFECTS)
def test_the_effect_is_found_and_has_a_sign_only_if_a_line_describes_it(kind, tmp_path):
    effect, signed = EFFECTS[kind]
    save_run(fitted(table(effect, 3000)), tmp_path)
    result = load_run(tmp_path)
    assert result.to_frame().signed.tolist() == [*signed, False]
    assert (len(result.conditionals[3].terms) == 0) == (kind == "lines")
    assert result.edges.weight[0] == -0.05 if signed[0] else result.edges.weight[0] > 0
    x, z, group = np.array([[-1.5, 0, 1, 1.5], [1, 0, -1, 1], [0, 1, 0, 1]])
    asked = pd.DataFrame({"x": 100 + 10 * x, "z": z, "group": np.where(group, "b", "a")})
    np.testing.assert_allclose(result.query(asked).y, effect(x, z, group), atol=0.35)


def test_frequencies_give_the_terms_of_the_table_written_out():
    values = table(EFFECTS["a U-shape"][0], 200)
    times = np.random.default_rng(1).integers(1, 5, 200)
    weighted = fitted(values, times).conditionals[3]
    written = fitted(np.repeat(values, times, axis=0)).conditionals[3]
    np.testing.assert_allclose(weighted.terms, written.terms)
    np.testing.assert_allclose(weighted.term_slopes, written.term_slopes)


def test_a_straight_graph_of_numbers_gets_its_slopes_and_exact_answers():
    site, *noise = np.random.default_rng(0).normal(size=(3, 2000))
    values = np.c_[site + noise[0], 0.5 * (site + noise[0]) + 2 * site + noise[1]]
    result = graph([0], [1], [9.0], [0, 1], means=values.mean(0), noise=np.ones(2), deviations=values.std(0))
    result = with_conditionals(
        result, values, None, np.ones(2000, bool), site[:, None] - site.mean(), refitted=range(2)
    )
    assert result.weights[0, 1] == pytest.approx(0.5, abs=0.06)
    answer = result.query({"X1": 3})
    assert answer["X0"] == pytest.approx(np.polyval(np.polyfit(values[:, 1], values[:, 0], 1), 3), abs=1e-3)
    assert not any(answer.attrs["standard_error"].values())


@pytest.mark.slow
def test_a_ranking_gives_no_sign_to_a_bent_edge():
    random = np.random.default_rng(0)
    x = random.normal(size=400)
    line = 0.7 * random.normal(size=400) - x
    table = pd.DataFrame({"x": x, "u": x**2 + 0.5 * random.normal(size=400), "line": line})
    table["group"] = np.where(line + random.normal(size=400) > 0, "a", "b")
    ranking = rank_edges(0, table, objective="mixed")
    assert ranking.support[0, 1] > 0.5
    assert ranking.signs[0, 1] == ranking.signs[1, 0] == 0
    assert ranking.signs[0, 2] == ranking.signs[2, 0] == -1
