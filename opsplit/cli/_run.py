"""The steps of a run: check, read, solve, save, report."""

import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import opsplit
from opsplit.cli._arguments import build_parser
from opsplit.cli._errors import InputError
from opsplit.cli._output import check_writable
from opsplit.cli._plot import check_plot, write_plot
from opsplit.cli._problem import load_problem
from opsplit.cli._readers import ReadOptions, split_variable
from opsplit.cli._report import as_json, as_text, summarize, summarize_failure
from opsplit.cli._writers import extension, write_point

_EXIT_CODES = {
    "converged": 0,
    "feasible": 0,
    "error": 2,  # As for the mistakes that argparse finds.
    "maxiter": 3,
    "stalled": 3,
    "stopped": 3,
    "inconsistent": 4,
    "interrupted": 130,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``opsplit`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. The default is ``sys.argv[1:]``.

    Returns
    -------
    int
        The exit status: 0 if converged or within ``--max-gap``, 2 for bad input, 3 for no
        convergence, 4 for inconsistent constraints, and 130 after Ctrl-C.
    """
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, or what is wrong.
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            summary = _run(args)
    except InputError as error:
        summary = summarize_failure("error", str(error))
    except MemoryError:
        summary = summarize_failure("error", "the problem needs more memory than there is")
    except KeyboardInterrupt:
        summary = summarize_failure("interrupted", "stopped by Ctrl-C")

    if args.json:
        _print(as_json(summary))
    elif "method" in summary and not args.quiet:
        _print(as_text(summary))
    if _EXIT_CODES[summary["status"]]:
        print(f"opsplit: {summary['status']}: {summary['message']}", file=sys.stderr)
    return _EXIT_CODES[summary["status"]]


def _run(args: Namespace) -> dict[str, Any]:
    _check_options(args)
    _check_paths(args)
    options = ReadOptions(args.max_size, {"point": ".", "comma": ","}.get(args.decimal))
    try:
        problem = load_problem(args.sets, args.start, args.weights, options, args.rcond)
        began = time.perf_counter()
        result = opsplit.project(
            problem.start,
            problem.sets,
            method=args.method,
            accelerate=args.accelerate,
            relaxation=args.relaxation,
            rtol=args.rtol,
            atol=args.atol,
            maxiter=args.maxiter,
            min_angle=args.min_angle,
            max_gap=args.max_gap,
            progress=sys.stderr.isatty() and not args.quiet,
            throw=False,
        )
    except ValueError as error:  # How the library refuses its arguments.
        raise InputError(str(error)) from None
    seconds = time.perf_counter() - began

    # The output's name is for solutions, so that no later step takes anything else for one.
    written: Path | None = args.output
    if _EXIT_CODES[result.status.name.lower()] and not args.write_anyway:
        written = None if result.status is opsplit.Status.INCONSISTENT else _partial(args.output)
    if written is not None:
        write_point(written, result.x)
    if args.plot is not None:
        write_plot(args.plot, result)
    return summarize(result, problem.names, written, seconds)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    text = str(message).replace("rcond=", "--rcond ").replace("max_gap", "--max-gap")
    print(f"opsplit: warning: {text}", file=sys.stderr)


def _check_options(args: Namespace) -> None:
    if not args.sets:
        raise InputError("no constraints: give --equations A b or --null-space A at least once")
    if args.relaxation is not None and args.accelerate:
        raise InputError("--relaxation applies to the plain iteration; add --no-accelerate")
    if not args.accelerate and args.method not in ("ryu", "malitsky-tam"):
        raise InputError("--no-accelerate needs --method ryu or --method malitsky-tam")


def _check_paths(args: Namespace) -> None:
    """Find out before the solve whether its results can be saved."""
    arguments = [*(file for files in args.sets for file in files), args.start, args.weights]
    inputs = [split_variable(argument)[0] for argument in arguments if argument is not None]
    partial = _partial(args.output)
    check_writable(args.output, inputs)
    if not args.write_anyway:
        check_writable(partial, inputs)
    if args.plot is not None:
        check_plot(args.plot)
        check_writable(args.plot, inputs)


def _partial(output: Path) -> Path:
    ending = extension(output)
    return output.with_name(f"{output.name.removesuffix(ending)}.partial{ending}")


def _print(text: str) -> None:
    """Print to a stream that may be closed, or unable to spell a file's name."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # Keep the interpreter from trying again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
