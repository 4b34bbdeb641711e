import argparse
import inspect
import json

from gadag_jax.cli.reading import add_table_options, table_options
from gadag_jax.io.tables import read_table


def parse(line):
    parser = argparse.ArgumentParser()
    add_table_options(parser)
    return parser.parse_args(line.split())


def test_there_is_one_option_for_each_keyword():
    assert {"path", *vars(parse(""))} == set(inspect.signature(read_table).parameters)
    assert table_options(parse("")) == {}


def test_options_survive_json_and_reach_the_reader(tmp_path):
    (tmp_path / "t").write_text("junk;1;2\n1,500;2;3\n2;4;5\n")
    options = table_options(parse("--no-header --skip-lines 1 --decimal comma --columns X2,X0"))
    assert read_table(tmp_path / "t", **json.loads(json.dumps(options))).values.tolist() == [[3, 1.5], [5, 2]]
