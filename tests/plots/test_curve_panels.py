import dataclasses

import numpy as np
import pytest

from gadag_jax.plots.curves import curves
from gadag_jax.results.graph import Curves
from gadag_jax.results.results import Edges, History, Result


def chain(p):
    source, grid = np.arange(p - 1), np.tile(np.linspace(-2, 2, 9), (p - 1, 1))
    edges = Edges(source, source + 1, np.ones(p - 1), source != 1)
    history = History(np.zeros(1), np.zeros(1), np.zeros(1), np.arange(p)[None])
    bends = Curves(grid, np.sin(grid + source[:, None]))
    return Result([f"${i}$" for i in range(p)], edges, np.arange(p), 0.0, 2.0, "complete", history, curves=bends)


def test_each_panel_draws_its_own_edge():
    result = chain(5)
    panels = curves(result, node="$2$").axes
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in panels] == [("$1$", "$2$"), ("$2$", "$3$")]
    assert [axes.lines[-1].get_linestyle() for axes in panels] == ["--", "-"]
    np.testing.assert_array_equal(panels[1].lines[-1].get_ydata(), result.curves.values[2])


def test_the_title_says_what_is_left_out():
    assert "strongest 2 of 4 edges" in curves(chain(5), top=2).get_suptitle()
    assert curves(chain(1)).get_suptitle().startswith("0 edges")


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="objective 'additive'"):
        curves(dataclasses.replace(chain(3), curves=None))
    with pytest.raises(ValueError, match="no node 'Y'"):
        curves(chain(3), node="Y")
