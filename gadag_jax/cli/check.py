"""The command that tests a run's graph on other rows."""

import argparse
import json
from typing import Any

import gadag_jax as gadag
from gadag_jax.cli.questions import add_run_options, result_of
from gadag_jax.cli.reading import add_table_options, table_options
from gadag_jax.data.table import Table, hash_of
from gadag_jax.data.variables import IfPresent, OfRun
from gadag_jax.diagnostics.verdict import Check
from gadag_jax.errors import listing
from gadag_jax.io.runs import read_record

# These chose the run's variables, and would choose others among other rows. The run's names take their place.
_CHOOSING = ("columns", "min_samples", "top_variance", "regulators")


def add_check_options(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN DATA [options]"
    add_run_options(parser)
    add = parser.add_argument
    add("data", metavar="DATA", help="other rows; they are read as the run's table was, unless an option below differs")
    add("--targets", metavar="FILE", help="the variables intervened on in each sample")
    add("--without", nargs="+", default=[], metavar="OPTION", help="drop these of the run's options, such as where")
    add("--json", action="store_true", help="print JSON, with every intervention and variable")
    add_table_options(parser)


def check(args: argparse.Namespace) -> None:
    from gadag_jax.io.knowledge.targets import add_targets

    result = result_of(args)
    record = read_record(args.folder)
    inputs = record["inputs"]
    needed = [result.settings.get(name) for name in ("perturbations_column", "weights_column")]
    needed += result.settings.get("covariates") or ()
    inherited = _inherited(inputs.get("table") or {}, needed, args)
    options = inherited | table_options(args)
    table = _read(args.data, options, inherited, result.names, inputs.get("depth"))
    targets = None
    if args.targets is not None:
        table = add_targets(args.targets, table, options.get("encoding"))
    elif table.perturbations is None and hash_of(table) == record["data_hash"]:
        targets = inputs.get("targets")
    if not args.json:
        print(f"Read {args.data}{_as_the_run(inherited, options)}: {table}")
    report = gadag.check(result, table, targets=targets, missing=options.get("missing", "error"))
    print(json.dumps(_as_json(report), indent=2) if args.json else report)


def _inherited(options: dict[str, Any], needed: list[str | None], args: argparse.Namespace) -> dict[str, Any]:
    """The run's options that bear on other rows. ``needed`` are the columns beside the variables that it used."""
    dropped = [name.replace("-", "_") for name in args.without]
    if unknown := [name for name in dropped if name not in options]:
        had = listing([name.replace("_", "-") for name in options], len(options)) or "none"
        raise ValueError(f"--without names {listing(unknown)}, but the run's options for reading are: {had}")
    dropped += _CHOOSING
    dropped += [] if args.targets is None else ["target_column"]
    if not options.get("normalize"):  # with no depth to add up, other columns do no harm, and need not be there
        options = options | {"aside": [name for name in options.get("aside", ()) if name in needed]}
    options = options | {"exclude": IfPresent(options.get("exclude", ()))}
    return {name: value for name, value in options.items() if name not in dropped and value != []}


def _read(
    data: str, options: dict[str, Any], inherited: dict[str, Any], names: list[str], depth: float | None
) -> Table:
    if given := [name.replace("_", "-") for name in _CHOOSING if name in options]:
        raise ValueError(
            f"the run has settled the variables, and the same ones are read from these rows: leave --{given[0]} out"
        )
    # The weights hold on the run's scale, which the other rows' own median depth would shift.
    scaled = options | {"normalize": depth} if depth and options.get("normalize") else options
    try:
        return gadag.read_table(data, **scaled, columns=OfRun(names))
    except ValueError as error:
        if how := _as_the_run(inherited, options):
            raise ValueError(f"{error}. It was read{how}; give other values, or drop some with --without") from None
        raise


def _as_the_run(inherited: dict[str, Any], options: dict[str, Any]) -> str:
    words = []
    for name, value in inherited.items():
        if options[name] == value and name != "aside":
            words.append(f"--{'no-' if value is False else ''}{name.replace('_', '-')}")
            words += [] if isinstance(value, bool) else map(str, value if isinstance(value, list) else [value])
    return f" with the run's {' '.join(words)}" if words else ""


def _as_json(report: Check) -> dict[str, object]:
    frame = report.interventions
    plain = ("sentences", "rows", "fitted_rows", "gain", "gain_error", "errors")
    return {
        **{name: getattr(report, name) for name in plain},
        "residuals": {name: sign._asdict() for name, sign in report.residuals.items()},
        # pandas writes NaN as null, which JSON has.
        "interventions": None if frame is None else json.loads(frame.to_json(orient="records")),
        "explained": json.loads(report.explained.to_json()),
    }
