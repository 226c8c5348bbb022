"""The exit statuses, and the errors that the command reports in one line, with no traceback."""

EXIT_CODES = {
    "converged": 0,
    "feasible": 0,
    "error": 2,  # As for the mistakes that argparse finds.
    "maxiter": 3,
    "stalled": 3,
    "stopped": 3,
    "inconsistent": 4,
    "interrupted": 130,
}


class InputError(Exception):
    """A file or an option that the user has to correct."""


class AmbiguousError(InputError):
    """The part of a file that was looked at does not settle how to read it."""


def quote(text: str) -> str:
    """Quote a piece of a file for a message, cut to a readable length."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
