"""The `powerpersuade` command."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from . import Monopolist, Prior, Solution, __version__, solve
from ._machine import describe_machine

INTERRUPTED = 130  # the exit status that shells give to Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.command == "info":
        print(describe_machine())
        return 0
    try:
        return _monopolist(args)
    except (ValueError, OSError) as error:
        parser.exit(2, f"powerpersuade: error: {error}\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="powerpersuade", description="Optimal information design."
    )
    parser.add_argument("--version", action="version", version=f"powerpersuade {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("info", help="versions, devices, and which back ends work here")
    about = "what a seller should tell buyers about the qualities of her products"
    seller = commands.add_parser(
        "monopolist", help=about, description=f"Find {about}.", allow_abbrev=False
    )
    add = seller.add_argument
    add("--prices", type=float, nargs="+", required=True, metavar="P", help="one for each product")
    add(
        "--quality",
        type=float,
        nargs=2,
        default=[0, 2],
        metavar=("LOW", "HIGH"),
        help="the range of each uniform quality (default: 0 2)",
    )
    add(
        "--bundle-surcharge",
        type=float,
        metavar="DELTA",
        help="sell two products as a bundle too, for p1 + p2 + DELTA (default: unit demand)",
    )
    add("--prove", action="store_true", help="prove the upper bound by interval arithmetic")
    add("--plot", type=Path, metavar="FILE", help="draw the cells: .png, .pdf or .svg")
    add("--save", type=Path, metavar="FILE", help="save the solution, for Solution.load")
    add("--json", action="store_true", help="print JSON instead of text")
    return parser


def _monopolist(args: argparse.Namespace) -> int:
    low, high = args.quality
    if not 0 <= low < high:
        raise ValueError(f"--quality needs 0 ≤ LOW < HIGH, not {low} {high}")
    _check_output("--plot", args.plot)
    _check_output("--save", args.save)
    payoff = Monopolist(args.prices, args.bundle_surcharge)
    count = len(args.prices)
    prior = Prior.uniform([low] * count, high)
    prior._names = tuple(f"quality {k + 1}" for k in range(count))
    solution = solve(prior, payoff, prove=args.prove)
    if args.json:
        print(_as_json(solution))
    else:
        print(solution)
    if args.save:
        solution.save(args.save)
    if args.plot:
        _draw(solution, args.plot)
    if solution.status == "interrupted":
        return INTERRUPTED
    return 0


def _check_output(flag: str, path: Path | None) -> None:
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise ValueError(f"{flag} {path} must be a file in a folder that exists")


def _as_json(solution: Solution) -> str:
    numbers = [
        "value",
        "value_error",
        "upper_bound",
        "gap",
        "status",
        "proved",
        "no_information",
        "full_information",
        "eps",
    ]
    document = {name: getattr(solution, name) for name in numbers}
    document |= {
        name: getattr(solution, name).tolist() for name in ("masses", "means", "sites", "weights")
    }
    return json.dumps(document)


def _draw(solution: Solution, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6, 4.6), layout="constrained")  # no pyplot, so no display is needed
    solution.plot(figure.subplots()).set_title(f"revenue {solution.value:.4f}", loc="left")
    figure.savefig(path, dpi=110, format=path.suffix[1:] or "png")
