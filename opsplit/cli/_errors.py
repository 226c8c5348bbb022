"""The error that the command reports in one line, with no traceback."""


class InputError(Exception):
    """A file or an option that the user has to correct."""


def quote(text: str) -> str:
    """Quote a piece of a file for a message, cut to a readable length."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
