"""The command that runs a config of seeded comparisons."""

import argparse

from gadag_jax.cli.machines import dask_cluster
from gadag_jax.cli.options import a_path, whole


def add_experiment_options(parser: argparse.ArgumentParser) -> None:
    """The arguments of ``gadag experiment``."""
    add = parser.add_argument
    add("config", type=a_path, metavar="CONFIG", help="a TOML file of data sets, methods and outputs")
    add("--out", type=a_path, required=True, metavar="DIR", help="where the results go; the same command resumes")
    add("--data", type=a_path, metavar="DIR", help='the folder for data sets with folder = "data"')
    add("--instances", type=a_path, metavar="DIR", help='the folder for data sets with folder = "instances"')
    add("--short", action="store_true", help="run fewer replicates: as many as `short` in the config")
    add("--only", action="append", default=[], metavar="COLUMN=A,B", help="run only such jobs, as in method=bic")
    add("--redo", action="store_true", help="run the chosen jobs again, even if they are recorded")
    add(
        "--workers",
        type=whole(1),
        default=1,
        metavar="N",
        help="how many jobs run at once; they share any GPU, so use 1 for timings",
    )
    add("--scheduler", metavar="ADDRESS", help="send the jobs to this Dask scheduler")


def experiment(args: argparse.Namespace) -> None:
    """Run the config's jobs, here or on a Dask cluster."""
    from gadag_jax.experiment.run import run

    with dask_cluster(args.scheduler, None, "give the same command again") as (cluster, _):
        run(args, cluster)
