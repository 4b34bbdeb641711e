"""The commands that show a finished run. They need no JAX."""

import argparse
from pathlib import Path

import gadag_jax as gadag
from gadag_jax.cli.folder import check_writable
from gadag_jax.cli.options import a_path, add_truth, whole
from gadag_jax.io.runs import load_run, read_record
from gadag_jax.running.atomic import write_atomically

# Each picture's kinds of run, and the option that it needs.
PICTURES = {
    "graph": (("fit", "rank"), None),
    "neighborhood": (("fit", "rank"), "node"),
    "matrix": (("fit", "rank"), None),
    "history": (("fit",), None),
    "path": (("path",), None),
    "pr": (("fit", "rank", "path"), "truth"),
}
_IMAGES = (".png", ".svg", ".pdf")


def add_plot_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="RUN", help="a run's folder")
    add("--kind", choices=PICTURES, help="draw only this picture (default: all that suit the run)")
    add("--out", type=a_path, metavar="PATH", help="a folder (default: RUN), or a .png, .svg or .pdf for one picture")
    add_truth(parser, required=False)
    add("--node", metavar="NAME", help="draw this node's neighborhood")
    add("--depth", type=whole(1), default=1, metavar="D", help="how many edges from --node to go (default: 1)")
    add("--top", type=whole(1), metavar="K", help="draw the K strongest edges of the graph or neighborhood")


def plot(args: argparse.Namespace) -> None:
    from gadag_jax.io.lists import read_truth

    run, record, plots = load_run(args.folder), read_record(args.folder), gadag.plots
    names, files = record["names"], _picture_files(args, record["kind"])
    truth = None if args.truth is None else read_truth(args.truth, names, args.encoding)
    draw = {
        "graph": lambda: plots.graph(run, truth, top=args.top),
        "neighborhood": lambda: plots.neighborhood(run, args.node, truth, depth=args.depth, top=args.top),
        "matrix": lambda: plots.matrix(run),
        "history": lambda: plots.history(run),
        "path": lambda: plots.path(run, truth),
        "pr": lambda: plots.pr_curves({record.get("method", record["kind"]): run}, truth),
    }
    figures = {path: draw[picture]() for picture, path in files.items()}
    for path, figure in figures.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
        print(f"Wrote {path}")


def _picture_files(args: argparse.Namespace, kind: str) -> dict[str, Path]:
    suitable = {name: needs for name, (kinds, needs) in PICTURES.items() if kind in kinds}
    first = args.kind or ("neighborhood" if args.node is not None else next(iter(suitable)))
    if first not in suitable:
        raise ValueError(f"a {kind} run has no {first} picture: draw it from a run of `gadag {PICTURES[first][0][0]}`")
    if (needs := suitable[first]) and getattr(args, needs) is None:
        raise ValueError(f"the {first} picture needs --{needs}")
    out = args.out or (Path(args.folder) if Path(args.folder).is_dir() else Path(args.folder).parent)
    if out.suffix.lower() in _IMAGES:
        files = {first: out}
    elif args.out and out.suffix[1:].isalpha() and not out.is_dir():
        raise ValueError(f"cannot draw a {out.suffix} file: end --out in {', '.join(_IMAGES)}, or give a folder")
    else:
        possible = [name for name, needs in suitable.items() if needs is None or getattr(args, needs) is not None]
        files = {name: out / f"{name}.png" for name in ([first] if args.kind or args.node is not None else possible)}
    check_writable(files[first].parent, [path.name for path in files.values()])
    return files
