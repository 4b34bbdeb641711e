"""Gaps in numbers: the draws against the Gaussian's conditional distribution, and whole fits."""

from pathlib import Path

import numpy as np
import pytest

import gadag_jax as gadag
from gadag_jax.adjust.gaps import Draws, redraw


def test_draws_follow_the_conditional_distribution_also_where_a_value_was_set():
    random, n = np.random.default_rng(0), 20_000
    values, was_set = random.normal(size=(3, n)), np.arange(n) >= n // 2
    values[1] += 0.8 * values[0] * ~was_set
    values[2] += values[1]
    gaps, observed = np.zeros((3, n), bool), np.ones((3, n), bool)
    gaps[1], observed[1] = values[2] + random.normal(size=n) > 1, ~was_set
    drawn = np.where(gaps, 0, values)
    draws = Draws(random, drawn, gaps, observed, np.ones((1, n)))
    for _ in range(15):
        redraw(draws, [np.array([], int), np.array([0]), np.array([1])], 0)
    assert (drawn == values)[~gaps].all()
    for rows in (was_set, ~was_set):
        np.testing.assert_allclose(np.cov(drawn[:, rows]), np.cov(values[:, rows]), atol=0.06)


def test_gaps_in_a_mediator_do_not_join_its_ends_in_any_sequence_of_the_rows():
    frame = gadag.read_table(Path(__file__).parents[1] / "inputs" / "gaps.csv", missing="model").to_frame()
    first, second = (gadag.fit(0, rows, objective="bic", missing="model") for rows in (frame, frame[::-1]))
    assert {frozenset(edge) for edge in first.to_networkx().edges} == {frozenset("xm"), frozenset("my")}
    np.testing.assert_allclose(first.weights, second.weights, atol=1e-6)


def test_means_are_those_of_all_rows_where_gaps_hang_on_another_column():
    data = gadag.simulate(0, 8, 200, graph="path", weight_range=(1, 1)).data
    first, second = np.unravel_index(np.argmax(np.corrcoef(data.T) - np.eye(8)), (8, 8))
    holed = data.copy()
    holed[data[:, first] > 0, second] = np.nan
    assert np.nanmean(holed[:, second]) < data[:, second].mean() - 1.5
    result = gadag.fit(0, holed, objective="bic", missing="model")
    assert result.means[second] == pytest.approx(data[:, second].mean(), abs=0.5)
