"""Configs and their jobs."""

import copy
from pathlib import Path

import pytest

from gadag_jax.experiment import checks, outputs, wording
from gadag_jax.experiment.jobs import expand, read_config

CONFIGS = Path(__file__).parents[2] / "configs"
RELEASED = {
    "ablation": (200, "4aa6a61a6dd5fe81"),
    "benchmark": (22, "006175102a15f87e"),
    "ranking100": (300, "60de62e60d93fcd6"),
    "sachs": (9, "37ee49fcfecfe12a"),
}  # as the release counted and keyed them


@pytest.fixture
def smoke():
    return read_config(CONFIGS / "smoke.toml")


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_config_expands_and_is_documented(path):
    config = read_config(path)
    checks.check_outputs(config, expand(config))
    assert any(job.short for job in expand(config))
    pages = (CONFIGS.parent / "docs").glob("*.md")
    assert path.stem == "smoke" or any(f"configs/{path.name}" in page.read_text("utf-8") for page in pages)


@pytest.mark.parametrize("name", ["ablation", "benchmark", "ranking100", "sachs"])
def test_a_released_config_gives_its_jobs_and_outputs(name, tmp_path):
    config = read_config(Path(__file__).with_name("configs_format_1") / f"{name}.toml")
    checks.check_outputs(config, expand(config))
    jobs = expand(config)
    assert (len(jobs), jobs[-1].key) == RELEASED[name]
    record = {"status": "ok"} | dict.fromkeys(wording.COLUMNS.keys() - {"p", "n", "standardize"}, 0.5)
    outputs.write(config, [job.labels | record for job in jobs], tmp_path)
    text = (tmp_path / "tables.md").read_text("utf-8")
    assert text.count("\n| ---") + text.count("![") == len(config["outputs"])


def test_the_toy_table_has_36_cells_and_a_published_figure_for_each():
    config = read_config(CONFIGS / "toy.toml")
    cells = {(job.labels["p"], job.labels["n"], job.labels["edges"]) for job in expand(config)}
    assert len(cells) == 36 and cells == {tuple(row[:3]) for row in config["published"][0]["rows"]}


def test_adding_to_a_config_changes_no_other_job(smoke):
    larger = copy.deepcopy(smoke) | {"replicates": 3}
    larger["methods"].insert(0, {"name": "FLOP", "call": "experiments.peers.flop", "restarts": 0})
    larger["data"][0]["vary"]["n"].insert(0, 10)
    after = {job.key: job for job in expand(larger)}
    assert all(after[job.key] == job for job in expand(smoke))


def test_methods_share_their_data_and_settings_change_the_key(smoke):
    jobs = expand(smoke)
    assert len({job.data_seed for job in jobs}) == 2 and len({job.method_seed for job in jobs}) == 8
    smoke["methods"][0]["objective"] = "bic"
    kept = {job.key for job in jobs} & {job.key for job in expand(smoke)}
    assert kept == {job.key for job in jobs if job.labels["method"] == "ARACNE"}


def test_where_and_counts_limit_a_method(smoke):
    smoke["methods"][0] |= {"where": {"n": [30]}, "replicates": 1}
    assert [job.labels["n"] for job in expand(smoke) if job.labels["method"] == "default"] == [30]
    smoke["methods"][0] |= {"where": {}, "unless": {"n": 30}}
    assert [job.labels["n"] for job in expand(smoke) if job.labels["method"] == "default"] == [300]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"call": "experiments.peers.arachne"}, "cannot find"),
        ({"trees": 3}, "unexpected keyword argument 'trees'"),
        ({"vary": {"n": 3}}, "needs a list"),
        ({"replicates": 0}, "1 or more"),
        ({"time_limit": "long"}, "number of seconds"),
        ({"measures": ["luck"]}, "cannot find"),
        ({"name": "default"}, "same name"),
        ({"where": {"m": 30}}, "matches no data set"),
    ],
)
def test_bad_blocks_are_named(smoke, change, message):
    smoke["methods"][1] |= change
    with pytest.raises(ValueError, match=message):
        expand(smoke)


def test_an_unknown_key_gets_a_suggestion(tmp_path):
    (tmp_path / "config.toml").write_text("replicate = 3")
    with pytest.raises(ValueError, match="did you mean 'replicates'"):
        read_config(tmp_path / "config.toml")
