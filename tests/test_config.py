"""Settings are checked when they are made."""

import dataclasses
import json
import tomllib

import numpy as np
import pytest

from gadag_jax.config import PRESETS, Config


@pytest.mark.parametrize("name", PRESETS)
def test_presets_survive_json(name):
    assert Config().replace(**json.loads(json.dumps(dataclasses.asdict(PRESETS[name])))) == Config.preset(name)


def test_a_file_can_switch_a_stopping_rule_off():
    config = Config.preset("paper", **tomllib.loads('max_evaluations = "none"\ntransform = "none"'))
    assert (config.max_evaluations, config.transform) == (None, "none")
    with pytest.raises(ValueError, match='not False; "none" unsets it'):
        Config(fitness_tolerance=False)
    with pytest.raises(ValueError, match="not 'none'$"):
        Config(effort="none")


def test_numpy_numbers_become_plain_ones():
    assert type(Config(population=np.int64(3)).population) is int


@pytest.mark.parametrize(
    "setting",
    [
        {"population": 0},
        {"population": 2.5},
        {"generations": True},
        {"generations": 10**9},
        {"rounds": 1},
        {"mutation_rate": 1.5},
        {"temperature": float("nan")},
        {"effort": None},
        {"elitism": "yes"},
        {"selection": "best"},
    ],
)
def test_a_bad_value_names_its_setting(setting):
    with pytest.raises(ValueError, match=f"the setting {next(iter(setting))} must be"):
        Config(**setting)


def test_an_unknown_setting_suggests_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'population'"):
        Config.preset("paper", populaton=3)


def test_every_setting_is_documented():
    assert [field.name for field in dataclasses.fields(Config) if f" {field.name}: " not in Config.__doc__] == []
