"""The command's options and its help."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import opsplit
from opsplit.cli._readers.options import ReadOptions

_DESCRIPTION = """\
Find the point nearest to a start that satisfies every given constraint.

Inputs may be Matrix Market, npy, npz, MATLAB, xlsx, CSV or text files,
compressed or not. FILE:NAME picks one array or sheet from a file of several.
Tables whose headings or row names agree are matched by them; other files go by
position."""

_EPILOG = """\
example:
  opsplit project --equations A.mtx b.csv --start x0.npy --output x.npy

exit status:
  0    converged, or within --max-gap: the point is in the output file
  2    bad input
  3    no convergence: the best point is in NAME.partial.EXT, beside the output
  4    inconsistent constraints: no point is written
  130  interrupted: as for 3, if the solver had started"""


def _number(accept: Callable[[float], bool], expected: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and accept(value)):
            raise argparse.ArgumentTypeError(f"expected {expected}, found {text!r}")
        return value

    return convert


def _count(text: str) -> int:
    """Read a positive whole number, which may be written as 1e6."""
    return int(_number(lambda v: v >= 1 and v.is_integer(), "a positive whole number")(text))


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``opsplit`` and its subcommand."""
    parser = argparse.ArgumentParser(
        prog="opsplit", description="Project onto an intersection of linear or affine subspaces."
    )
    parser.add_argument("--version", action="version", version=f"opsplit {opsplit.__version__}")
    project = parser.add_subparsers(dest="command", required=True).add_parser(
        "project",
        help="find the nearest point that satisfies linear equations",
        usage="%(prog)s (--equations A b | --null-space A)... --output FILE [options]",
        prog="opsplit project",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _add_problem(project.add_argument_group("problem").add_argument)
    _add_solver(project.add_argument_group("solver").add_argument)
    _add_output(project.add_argument_group("output").add_argument)
    _add_reading(project.add_argument_group("reading files").add_argument)
    return parser


def _add_problem(add: Callable[..., object]) -> None:
    # One list for both kinds keeps the sets in the order given.
    sets = {"action": "append", "dest": "sets", "default": []}
    add("--equations", nargs=2, metavar=("A", "b"), help="the set Ax = b; repeatable", **sets)
    add("--null-space", nargs=1, metavar="A", help="the set Ax = 0; repeatable", **sets)
    add("--start", metavar="FILE", help="the point to project, or one per column (default: zero)")
    add("--weights", metavar="FILE", help="positive w: minimize the sum of w |x - start|^2")
    add(
        "--rcond",
        type=_number(lambda v: 0 <= v < 1, "a number in [0, 1)"),
        metavar="X",
        help="singular values up to X times the largest are rounding; 0: all entries are exact",
    )


def _add_solver(add: Callable[..., object]) -> None:
    tolerance = _number(lambda v: v >= 0, "a number that is not negative")
    add(
        "--method",
        type=str.lower,
        choices=["auto", "cg", "ryu", "malitsky-tam"],
        default="auto",
        help="default: auto, the fastest route known",
    )
    add("--rtol", type=tolerance, metavar="X", help="relative error allowed (default: 1e-8)")
    add("--atol", type=tolerance, metavar="X", default=0.0, help="absolute error (default: 0)")
    add(
        "--max-gap",
        type=tolerance,
        metavar="X",
        help="also stop once the distances to the sets have a norm of at most X; for noisy data",
    )
    add("--maxiter", type=_count, metavar="N", help="the most iterations to take")
    add(
        "--min-angle",
        type=_number(lambda v: 0 < v <= math.pi / 2, "radians in (0, pi/2]"),
        metavar="RADIANS",
        help="a lower bound on the angle between the sets; makes the error estimate a bound",
    )
    add(
        "--no-accelerate",
        dest="accelerate",
        action="store_false",
        help="run the plain iteration of ryu or malitsky-tam",
    )
    add(
        "--relaxation",
        type=_number(lambda v: 0 < v < 1, "a number in (0, 1)"),
        metavar="X",
        help="the plain iteration's relaxation, in (0, 1)",
    )


def _add_output(add: Callable[..., object]) -> None:
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="where to save the point: .npy, .npz, .mat, .mtx, .csv, .tsv, .txt or .dat",
    )
    add(
        "--write-anyway",
        action="store_true",
        help="save the best point to the output even if it is not a solution",
    )
    add("--labels", action="store_true", help="name the unknowns in a text output")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--plot", type=Path, metavar="FILE", help="save a convergence plot: .png, .svg, .pdf, ...")
    add("-q", "--quiet", action="store_true", help="no progress bar and no text summary")


def _add_reading(add: Callable[..., object]) -> None:
    file = {"action": "append", "default": [], "metavar": "FILE"}
    add("--headings", help="its first row is headings, even if numbers; repeatable", **file)
    add("--row-names", help="its first column is names, even if numbers; repeatable", **file)
    add(
        "--label-columns",
        nargs=2,
        action="append",
        default=[],
        metavar=("FILE", "N"),
        help="its first N columns are labels, and the last of them names the rows; repeatable",
    )
    add("--transpose", help="exchange its rows and columns, once it is read; repeatable", **file)
    add("--triplets", help="its lines are row, column and value; repeatable", **file)
    add("--as-data", help="its numbers are data, even if they look like labels; repeatable", **file)
    add("--zero-based", action="store_true", help="triplets count from 0, not from 1")
    add("--by-position", action="store_true", help="do not match files by their labels")
    add(
        "--decimal",
        type=str.lower,
        choices=["point", "comma"],
        help="the decimal mark of text files that leave it in doubt",
    )
    add(
        "--max-size",
        type=_count,
        default=ReadOptions.max_size,
        metavar="N",
        help="the most rows, columns or stored entries in one array (default: %(default)s)",
    )
