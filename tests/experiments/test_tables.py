"""Tables, against figures worked out by hand."""

import pandas as pd

from experiments import tables


def frame(*rows):
    return pd.DataFrame([{"status": "ok", **row} for row in rows], dtype=object)


def test_a_cell_shows_its_standard_error_its_count_and_what_did_not_finish():
    rows = frame(
        {"n": 5, "method": "a", "x": 1.0},
        {"n": 5, "method": "a", "x": 3.0},
        {"n": 5, "method": "a", "status": "time limit"},
        {"n": 5, "method": "b", "x": 0.5},
        {"n": 5, "method": "paper", "x": 0.7, "status": "published"},
    )
    assert tables.means(rows, ["n"], ["x"], ["method"]).to_dict("records") == [
        {"n": 5, "Runs": 3, "a": "2.00 ± 1.00 [1 of 3: time limit]", "b": "0.500 (1)", "paper": "0.7"}
    ]


def test_ratios_divide_the_means():
    rows = frame({"method": "a", "x": 1.0}, {"method": "a", "x": 3.0}, {"method": "b", "y": 8.0})
    pair = {"name": "", "of": {"method": "a", "value": "x"}, "to": {"method": "b", "value": "y"}, "target": 1}
    assert tables.ratios(rows, [pair]).Ratio.tolist() == ["0.250"]


def test_slopes_recover_a_power_law():
    rows = frame(*({"n": n, "error": 3 * n**-0.5} for n in (10, 100, 1000)))
    assert tables.slopes(rows, "n", {"error": -0.5})["Slope in n"].tolist() == ["-0.50 ± 0.00"]
