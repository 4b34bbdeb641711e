import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

from gadag_jax import metrics, plots
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import Edges, History, PenaltyPath, Result
from gadag_jax.simulation import simulate

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = np.array([[0, 0.9, 0, 0.2], [0, 0, -0.5, 0], [0, 0, 0, 0], [0, 0, 0, 0]])


def result_of(weights, names="abcd", order=None, lam=0.1, decided=True):
    source, target = np.nonzero(weights)
    order = np.arange(len(weights)) if order is None else order
    history = History(np.array([2.0, 1]), np.array([3.0, 2]), np.array([4.0, 0]), np.array([order[::-1], order]))
    edges = Edges(source, target, weights[source, target], np.full(len(source), decided))
    return Result(list(names), edges, order, 1.0, lam, "entropy", history)


def texts(figure):
    return {text.get_text(): text for text in figure.findobj(Text)}


def test_causes_stand_left_of_their_effects():
    shown = texts(plots.graph(result_of(WEIGHTS)))
    a, b, c, d = (shown[name].get_position()[0] for name in "abcd")
    assert a < b == d < c
    assert {"positive (2)", "negative (1)", "-0.50"} <= shown.keys()


def test_a_truth_marks_the_edges():
    truth = [("c", "d"), ("a", "b"), ("c", "b")]
    assert {"right (1)", "reversed (1)", "wrong (1)", "missed (1)"} <= texts(
        plots.graph(result_of(WEIGHTS), truth)
    ).keys()
    assert "right pair (2)" in texts(plots.graph(result_of(WEIGHTS, decided=False), truth))
    assert "missed (1)" in texts(plots.graph(result_of(WEIGHTS), truth, top=1)), "an edge left out is not missed"


def test_a_ranking_shows_its_supported_or_its_top_edges():
    support = np.array([[0, 0.9, 0.1], [0.5, 0, 0.4], [0.3, 0, 0]])
    ranking, truth = Ranking(list("abc"), support, support, "bootstrap", "complete"), [("a", "c")]
    assert "3 nodes, 2 edges with a support of 1/2 or more; 1 isolated node left out" in texts(plots.graph(ranking))
    assert {"3 nodes, the strongest 3 of 5 edges", "missed (1)"} <= texts(plots.graph(ranking, truth, top=3)).keys()
    assert plots.matrix(ranking).axes[0].images[0].get_array().count() == 5


@pytest.mark.parametrize(("node", "depth", "expected"), [("c", 1, "bc"), (2, 2, "abc"), ("c", 3, "abcd")])
def test_neighborhood(node, depth, expected):
    shown = texts(plots.neighborhood(result_of(WEIGHTS), node, depth=depth))
    assert shown.keys() & set("abcd") == set(expected) and "c: 1 edge in, 0 out" in shown


def test_a_large_graph_names_its_hubs_and_a_long_one_wraps():
    truth = simulate(0, 300, 1, graph="sixstar")
    assert texts(plots.graph(truth)).keys() & set(truth.names) == {truth.names[node] for node in truth.order[:6]}
    truth = simulate(0, 40, 1, graph="path")
    figure = plots.graph(truth)
    assert figure.get_figwidth() < 12 and set(truth.names) <= texts(figure).keys()


def regulons(names):
    """Node k < 20 has 30 - k targets, the first negative. Node 20 shares those of node 0, and they score both ways."""
    scores, signs = np.zeros((21, len(names))), np.ones((21, len(names)))
    for k in range(20):
        scores[k, 30 * k + 30 : 30 * k + 60 - k] = np.linspace(1, 0.9, 30 - k)
        signs[k, 30 * k + 30] = -1
    scores[20] = 0.6 * scores[0]
    scores[0, 20] = scores[20, 0] = 0.5
    return Ranking(names, scores, scores, "bootstrap", "complete", sources=np.arange(21), signs=signs)


@pytest.mark.parametrize(("pattern", "panels"), [("g{}", 12), ("ENSG{:011}", 8)])
def test_a_large_network_is_one_legible_page_of_its_strongest_modules(pattern, panels):
    names = [pattern.format(node) for node in range(630)]
    figure = plots.graph(regulons(names))
    shown = texts(figure)
    strongest = {*range(panels), 20, *(30 * k + 30 + j for k in range(panels) for j in range(min(20, 30 - k)))}
    assert shown.keys() & set(names) == {names[node] for node in strongest}
    assert shown[names[0]].get_position()[0] == shown[names[20]].get_position()[0], "one panel for the two"
    assert {"20 of 30 targets", f"negative ({panels})"} <= shown.keys()
    assert any("dashed" in text for text in shown)
    assert (figure.get_size_inches() <= (8.27, 11)).all() and min(text.get_size() for text in shown.values()) >= 6
    figure.draw_without_rendering()
    boxes = [shown[names[node]].get_window_extent() for node in strongest]
    assert all(box.count_overlaps(boxes) == 1 and figure.bbox.containsx(box.x1) for box in boxes)


def test_modules_follow_top_and_a_truth_and_build_no_square_array():
    ranking = regulons([f"g{node}" for node in range(630)])
    shown = texts(plots.modules(ranking, [("g0", "g30"), ("g60", "g1"), ("g5", "g6")], top=20))
    assert {"right (1)", "reversed (1)", "wrong (10)"} <= shown.keys()
    assert "630 nodes, the strongest 20 of 442 edges; 1 true edge missed" in shown
    assert "negative (1)" in texts(plots.neighborhood(ranking, "g30", names=ranking.names[::-1]))
    assert any("Causes on the left" in text for text in texts(plots.graph(ranking, top=160)))
    plots.matrix(ranking)
    assert not {"scores", "support", "signs", "direction"} & vars(ranking).keys()


def test_the_matrix_is_in_the_fitted_order_and_loses_no_edge_when_large():
    truth = simulate(0, 8, 1, signed=True)
    axes = plots.matrix(result_of(truth.weights, truth.names, truth.order)).axes[0]
    np.testing.assert_array_equal(axes.images[0].get_array().filled(0), truth.weights[np.ix_(truth.order, truth.order)])
    assert [label.get_text() for label in axes.get_yticklabels()] == [truth.names[node] for node in truth.order]
    truth = simulate(0, 450, 1, edges=5)
    assert sorted(plots.matrix(truth).axes[0].images[0].get_array().compressed()) == sorted(
        truth.weights[truth.weights > 0]
    )


def test_history():
    scores, entropy, places = plots.history(result_of(WEIGHTS)).axes
    assert [line.get_ydata().tolist() for line in (*scores.lines, *entropy.lines)] == [[3, 2], [2, 1], [4, 0]]
    assert places.lines[0].get_ydata().tolist() == [3, 0]
    image = plots.history(result_of(np.zeros((30, 30)), map(str, range(30)))).axes[2].images[0].get_array()
    assert image[0].tolist() == [29, 0]


def test_path():
    path = PenaltyPath([result_of(WEIGHTS * (abs(WEIGHTS) > lam), lam=lam) for lam in (1, 0.6, 0)], "complete")
    weights, counts = plots.path(path, [("b", "c")]).axes
    assert [0, 0, -0.5] in [line[:, 1].tolist() for line in weights.collections[0].get_segments()]
    assert [line.get_ydata().tolist() for line in counts.lines] == [[0, 1, 3], [0, 0, 1]]
    assert counts.xaxis_inverted() and weights.xaxis_inverted()


def test_the_area_under_a_drawn_curve_is_the_aupr():
    truth, scores = simulate(0, 8, 1), np.random.default_rng(0).integers(0, 5, (8, 8))
    for axes, directed in zip(plots.pr_curves({"_$x^$": scores}, truth).axes, (True, False), strict=True):
        recall, precision = axes.lines[0].get_data()
        area = metrics.aupr(scores, truth, directed=directed)
        assert np.diff(recall) @ precision[1:] == pytest.approx(area)
        assert not texts(axes)[f"_$x^$: AUPR {area:.3f}"].get_parse_math()


@pytest.mark.parametrize("weights", [WEIGHTS, np.zeros((1, 1))], ids=["odd names", "one node"])
def test_every_picture_renders(weights):
    result = result_of(weights, [r"$\no$", "<b>&\x00\x1b\ufffe", "ген", "long " * 30][: len(weights)])
    figures = [picture(result) for picture in (plots.graph, plots.modules, plots.matrix, plots.history)]
    figures += [plots.neighborhood(result, 0), plots.path(PenaltyPath([result], "complete"))]
    for figure in [*figures, plots.pr_curves(result, result)]:
        figure.savefig(file := io.BytesIO(), format="png", dpi=30)
        assert file.getvalue().startswith(b"\x89PNG") and figure.canvas.manager is None
        figure.savefig(file := io.BytesIO(), format="svg")
        assert ElementTree.fromstring(file.getvalue()).tag.endswith("svg")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: plots.neighborhood(result, "B"), "did you mean 'b'"),
        (lambda result: plots.neighborhood(result, 4), "no node 4"),
        (lambda result: plots.neighborhood(result, "a", depth=0), "depth"),
        (lambda result: plots.graph(result, top=0), "top"),
        (lambda result: plots.history(result.weights), "result of a fit"),
        (lambda result: plots.path(result), "fit_path"),
        (lambda result: plots.pr_curves({}, result), "at least one"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(result_of(WEIGHTS))
