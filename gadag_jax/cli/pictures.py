"""The commands that show a finished run. They need no JAX."""

import argparse
from pathlib import Path

import gadag_jax as gadag
from gadag_jax.cli.folder import check_writable
from gadag_jax.cli.options import a_path, add_truth, whole
from gadag_jax.cli.score import truth_and_pairs
from gadag_jax.errors import printable
from gadag_jax.io.runs import load_run, read_record
from gadag_jax.results.results import PenaltyPath, Result
from gadag_jax.runtime.atomic import write_atomically

# Each picture's kinds of run, and the option that it needs.
PICTURES = {
    "graph": (("fit", "rank"), None),
    "modules": (("fit", "rank"), "kind"),  # only when asked for: it is the graph picture of a large run
    "neighborhood": (("fit", "rank"), "node"),
    "matrix": (("fit", "rank"), None),
    "history": (("fit",), None),
    "curves": (("fit",), None),
    "path": (("path",), None),
    "pr": (("fit", "rank", "path"), "truth"),
}
REPORT = "report.html"
VIEWS = (*(f"{picture}.png" for picture in PICTURES), REPORT)  # what these commands put into a run's folder
_IMAGES = (".png", ".svg", ".pdf")


def add_plot_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="RUN", help="a run's folder")
    add("--kind", choices=PICTURES, help="draw only this picture (default: all that suit the run)")
    add("--out", type=a_path, metavar="PATH", help="a folder (default: RUN), or a .png, .svg or .pdf for one picture")
    add_truth(parser, required=False)
    add("--node", metavar="NAME", help="draw this node's neighborhood")
    add("--depth", type=whole(1), default=1, metavar="D", help="how many edges from --node to go (default: 1)")
    add("--top", type=whole(1), metavar="K", help="draw the K strongest edges, in layers even if the graph is large")


def plot(args: argparse.Namespace) -> None:
    run = load_run(args.folder)
    record = read_record(args.folder)
    files = _picture_files(args, record["kind"], curved=getattr(run, "curves", None) is not None)
    truth, pairs = (None, None) if args.truth is None else truth_and_pairs(args, record["names"])
    plots = gadag.plots
    draw = {
        "graph": lambda: plots.graph(run, truth, top=args.top),
        "modules": lambda: plots.modules(run, truth, top=args.top),
        "neighborhood": lambda: plots.neighborhood(run, args.node, truth, depth=args.depth, top=args.top),
        "matrix": lambda: plots.matrix(run),
        "pr": lambda: plots.pr_curves({record.get("method", record["kind"]): run}, truth, pairs=pairs),
    }
    if isinstance(run, Result):
        draw["history"] = lambda: plots.history(run)
        draw["curves"] = lambda: plots.curves(run, node=args.node, top=args.top)
    if isinstance(run, PenaltyPath):
        draw["path"] = lambda: plots.path(run, truth)
    figures = {path: draw[picture]() for picture, path in files.items()}
    for path, figure in figures.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
        print(f"Wrote {path}")


def add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="a run's folder")
    parser.add_argument("--out", type=a_path, metavar="PATH", help="a folder (default: RUN), or an .html file")


def report(args: argparse.Namespace) -> None:
    from gadag_jax.report import render

    record = read_record(args.folder)
    out = args.out or _run_folder(args)
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        if out.suffix[1:].isalpha() and not out.is_dir():
            raise ValueError(f"a report cannot be written as {out.suffix}: end --out in .html, or give a folder")
        out = out / REPORT
    check_writable(out.parent, [out.name])
    page = render(load_run(args.folder), record).encode()
    out.parent.mkdir(parents=True, exist_ok=True)
    with write_atomically(out) as file:
        file.write(page)
    print(f"Wrote {printable(out)} ({max(len(page) / 1e6, 0.1):.1f} MB): open it in a browser.")


def _run_folder(args: argparse.Namespace) -> Path:
    """RUN may also be the run's run.json."""
    return Path(args.folder) if Path(args.folder).is_dir() else Path(args.folder).parent


def _picture_files(args: argparse.Namespace, kind: str, curved: bool) -> dict[str, Path]:
    """Which pictures to draw of this kind of run, and where. A request that cannot be met is refused here."""
    suitable = {name: needs for name, (kinds, needs) in PICTURES.items() if kind in kinds}
    first = args.kind or ("neighborhood" if args.node is not None else next(iter(suitable)))
    if first not in suitable:
        raise ValueError(f"a {kind} run has no {first} picture: draw it from a run of `gadag {PICTURES[first][0][0]}`")
    if (needs := suitable[first]) and getattr(args, needs) is None:
        raise ValueError(f"the {first} picture needs --{needs}")
    out = args.out or _run_folder(args)
    if out.suffix.lower() in _IMAGES:
        files = {first: out}
    elif args.out and out.suffix[1:].isalpha() and not out.is_dir():
        raise ValueError(f"cannot draw a {out.suffix} file: end --out in {', '.join(_IMAGES)}, or give a folder")
    else:
        possible = [name for name, needs in suitable.items() if needs is None or getattr(args, needs) is not None]
        possible = [name for name in possible if curved or name != "curves"]
        files = {name: out / f"{name}.png" for name in ([first] if args.kind or args.node is not None else possible)}
    check_writable(files[first].parent, [path.name for path in files.values()])
    return files
