"""The commands and their options."""

import argparse
from collections.abc import Callable
from typing import NoReturn

from gadag_jax import __version__
from gadag_jax.cli import check, experiment, export, learn, pictures, predict, sample, score, synthetic
from gadag_jax.cli.options import a_path, add_seed, amount, auto_or_whole, byte_count, whole
from gadag_jax.cli.reading import add_table_options
from gadag_jax.config import METHODS, PRESETS
from gadag_jax.errors import suggestion
from gadag_jax.settings import OBJECTIVES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gadag: error: {message}; see `{self.prog} --help`\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gadag",
        description="Learn a large, sparse directed graph from a table.",
        epilog="Begin with `gadag demo`. `gadag COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"gadag-jax {__version__}")
    parser.set_defaults(run=lambda _: parser.print_help())
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(name: str, run: Callable[[argparse.Namespace], int | None], summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break as soon as another option began like it.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    add_seed(command("demo", synthetic.demo, "Simulate, fit, and show how well the truth was recovered."))
    _learning(command("fit", learn.learn, "Learn one graph from a table."), "fit")
    _learning(command("rank", learn.learn, "Score every possible edge by how sure it is."), "rank")
    _learning(command("path", learn.learn, "Learn graphs along a path of penalties, from empty to dense."), "path")
    _repeat(command("repeat", learn.repeat, "Run again what a run.json describes."))
    synthetic.add_simulate_options(command("simulate", synthetic.simulate, "Write simulated data with the true graph."))
    score.add_score_options(command("score", score.score, "Compare a run or an edge list with a true graph."))
    predict.add_predict_options(command("predict", predict.predict, "Say what setting or seeing a value would change."))
    sample.add_sample_options(command("sample", sample.sample, "Draw new rows from a run's graph."))
    check.add_check_options(command("check", check.check, "Test a run's graph on other rows, with no true graph."))
    pictures.add_plot_options(command("plot", pictures.plot, "Draw pictures of a run."))
    pictures.add_report_options(command("report", pictures.report, "Write one offline HTML page to explore a run."))
    export.add_export_options(command("export", export.export, "Write a run's edges for another program."))
    experiment.add_experiment_options(command("experiment", experiment.experiment, "Compare methods, from a config."))
    return parser


def _learning(parser: argparse.ArgumentParser, kind: str) -> None:
    parser.usage = "%(prog)s DATA --out DIR [options]"
    parser.add_argument("data", metavar="DATA", help="a table: text, xlsx, npy, Parquet, GCT, h5ad, loom, mtx or 10x")
    _running(parser)
    group = parser.add_argument_group("the model and the search")
    add = group.add_argument
    add(
        "--objective",
        type=_objective,
        metavar="NAME",
        help="auto chooses from the data; or l1 (default; needs equal noise), bic, nongaussian, additive, mixed, or "
        "MODULE:NAME for one of your own",
    )
    if kind == "fit":
        add("--graph", metavar="FILE", help="fit this graph, with no search: any file that export writes, or a matrix")
        add("--cycles", action="store_true", help="allow feedback loops; each sample is then a steady state")
    add("--covariates", nargs="+", action="extend", metavar="NAME", help="adjust for these columns, such as a batch")
    add(
        "--hidden", type=auto_or_whole, default=0, metavar="N", help="adjust for N unmeasured factors; auto estimates N"
    )
    if kind == "path":
        add("--lams", type=amount, nargs="+", metavar="X", help="the penalties (default: from the data)")
    else:
        add("--lam", type=amount, metavar="X", help="the penalty; more gives fewer edges (default: from the data)")
        add("--searches", type=whole(1), metavar="N", help="take the best of N independent searches")
    if kind == "rank":
        add(
            "--method",
            choices=METHODS,
            help="how edges are scored (default: posterior, or stacked under --preset genes)",
        )
        add("--replicates", type=whole(1), metavar="N", help="how many resamples bootstrap and stacked take")
        add("--time", metavar="NAME", help="the column of times: edges then run from one time to the next")
        add("--series", nargs="+", metavar="NAME", help="the columns that say which time course each sample belongs to")
    add("--operators", metavar="MODULE:NAME", help="genetic operators of your own, as a search.Operators")
    add(
        "--batch-bytes",
        type=byte_count,
        metavar="N",
        help="the memory for the work that is done at once, such as 500M (default: chosen for the device)",
    )
    add("--preset", choices=PRESETS, help="a named set of settings; genes is for ranking expression data")
    add("--config", metavar="FILE", help="a TOML file of settings")
    add("--standardize", dest="transform", action="store_const", const="standardize", help="scale to unit variance")
    add_seed(group)
    add = parser.add_argument_group("knowledge and interventions").add_argument
    add("--forbidden", metavar="FILE", help="edges that must be absent: a source and a target on each line")
    add("--required", metavar="FILE", help="edges that must be present")
    add("--regulators", metavar="FILE", help="the only variables that edges may leave")
    add("--tiers", metavar="FILE", help="one tier on each line, earliest first; no edge points to an earlier one")
    add("--edge-weights", metavar="FILE", help="a source, a target and a factor on that edge's penalty on each line")
    add("--targets", metavar="FILE", help="the variables intervened on in each sample")
    add("--perturbations", metavar="COLUMN", help="labels of what was done to each sample; each is a possible cause")
    add = parser.add_argument_group("weights on rows").add_mutually_exclusive_group().add_argument
    add("--frequencies", metavar="COLUMN", help="how many times each row occurred")
    add("--sample-weight", metavar="COLUMN", help="each row's relative weight, as in a survey")
    add_table_options(parser)


def _running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the run")
    add = group.add_argument
    either = group.add_mutually_exclusive_group()
    add("--out", type=a_path, required=True, metavar="DIR", help="the folder for the run and its checkpoint")
    either.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR, if there is one")
    either.add_argument("--overwrite", action="store_true", help="replace an earlier run in DIR")
    add("--time-limit", type=amount, metavar="SECONDS", help="stop after this long, and write the best result so far")
    add("--device", choices=("cpu", "gpu", "tpu"), help="use all local devices of this kind (default: JAX's choice)")
    add("--scheduler", metavar="ADDRESS", help="send replicates or searches to this Dask scheduler")
    add("--quiet", action="store_true", help="show no progress")


def _repeat(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("earlier", metavar="RUN", help="a run.json, or its folder")
    parser.add_argument("--data", metavar="FILE", help="where the table is now, if it has moved")
    parser.add_argument(
        "--objective", type=_objective, metavar="MODULE:NAME", help="your own objective, if that run used one"
    )
    parser.add_argument("--operators", metavar="MODULE:NAME", help="your own genetic operators, if that run used any")
    _running(parser)


def _objective(text: str) -> str:
    if text not in OBJECTIVES and ":" not in text:
        choices = f"{', '.join(OBJECTIVES)}, or MODULE:NAME"
        raise argparse.ArgumentTypeError(f"invalid choice {text!r}{suggestion(text, OBJECTIVES)}: choose {choices}")
    return text
