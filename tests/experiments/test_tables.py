"""Tables, against figures worked out by hand."""

import pandas as pd

from gadag_jax.experiment import tables


def frame(*rows):
    return pd.DataFrame([{"status": "ok", **row} for row in rows], dtype=object)


def test_a_table_is_named_rounded_and_says_what_did_not_finish():
    late = {"status": "time limit", "error": "stopped after 60 s"}
    rows = frame(
        {"n": 5000, "method": "a", "aupr_directed": 0.1},
        {"n": 5000, "method": "a", "aupr_directed": 0.3},
        {"n": 5000, "method": "a", **late},
        {"n": 5000, "method": "b", **late},
        {"n": 5000, "method": "paper", "aupr_directed": 0.653333, "status": "published"},
        {"n": 7, "method": "b", "aupr_directed": 0.5},
    )
    assert tables.markdown(tables.means(rows, ["n"], ["aupr_directed"], ["method"], best="max")).splitlines() == [
        "| n | a | b | paper |",
        "| --- | --- | --- | --- |",
        "| 5,000 | 0.200 ± 0.100† | over 60 s | **0.653** |",
        "| 7 | – | 0.500 | – |",
        "",
        "Means of 1 to 2 runs, ± their standard errors. † Leaves out runs that did not finish.",
    ]
    times = tables.means(
        frame({"standardize": True, "seconds": 3.456, "peak_mb": 1234.5}), ["standardize"], ["seconds", "peak_mb"]
    )
    assert times.to_dict("records") == [{"Standardised": "yes", "Seconds": "3.5", "Peak memory, MB": "1,234"}]


def test_ratios_divide_the_means():
    rows = frame({"method": "a", "x": 1.0}, {"method": "a", "x": 3.0}, {"method": "b", "y": 8.0})
    pair = {"name": "", "of": {"method": "a", "value": "x"}, "to": {"method": "b", "value": "y"}, "target": 1}
    assert tables.ratios(rows, [pair]).Ratio.tolist() == ["0.25"]


def test_slopes_recover_a_power_law():
    rows = frame(*({"n": n, "error": 3 * n**-0.5} for n in (10, 100, 1000)))
    assert tables.slopes(rows, "n", {"error": -0.5})["Slope in n"].tolist() == ["-0.50 ± 0.00"]
