import numpy as np
import pytest

from gadag_jax.plots.layout import arrange, layers
from gadag_jax.simulation import simulate


@pytest.mark.parametrize("graph", ["random", "scale-free", "bistar", "full"])
def test_causes_come_first_and_nothing_overlaps(graph):
    source, target = np.nonzero(simulate(0, 20, 1, graph=graph).weights)
    layer, height, routes = arrange(source, target, 20)
    for route, ends in zip(routes, zip(source, target, strict=True), strict=True):
        assert (route[0], route[-1]) == ends and (np.diff(layer[route]) == 1).all()
    for node in range(20):
        others = np.flatnonzero((layer == layer[node]) & (np.arange(len(layer)) != node))
        assert (np.abs(height[others] - height[node]) > np.where(others < 20, 0.99, 0.6)).all()


def test_a_tree_has_no_crossing():
    source, target = np.nonzero(simulate(0, 40, 1, graph="sixstar").weights)
    layer, height, _ = arrange(source, target, 40)
    above = [height[ends][:, None] - height[ends] for ends in (source, target)]
    assert (above[0] * above[1] >= 0)[layer[source][:, None] == layer[source]].all()


def test_edges_are_short_and_the_last_of_a_cycle_points_back():
    assert layers(np.array([0, 1, 2, 3]), np.array([1, 2, 0, 2]), 4).tolist() == [0, 1, 2, 1]
