"""Warnings where one file suggests that another was meant to be read otherwise."""

from collections.abc import Iterator

import numpy as np

from opsplit.cli._labels import Axis, hides_shuffled_count, share_labels, shuffled_count
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._spelling import as_numbers


def of_lengths(axes: list[Axis]) -> Iterator[str]:
    """One file that leaves no doubt of a length rules out the unlikely readings of the others."""
    doubts = [axis.doubts() for axis in axes]
    return (doubt.message for each in doubts for doubt in each if doubt.likely or all(doubts))


def of_labels(axes: list[Axis], options: ReadOptions) -> Iterator[str]:
    """For the files that share an axis, once they have been matched."""
    for axis in axes:
        name, others = axis.file.name, [each for each in axes if each.text and each is not axis]
        if name not in options.as_data and (not axis.text or axis.is_index()):
            for other in (each for each in others if _starts_with_labels(axis, each)):
                line, option = [("column", "--row-names"), ("row", "--headings")][axis.number]
                remedy = "save it without its index and " * bool(axis.text) + f"pass {option}"
                yield (
                    f"{name}: its first {line} is read as data, but is the labels of "
                    f"{other.file.name}; {remedy} {name}, and if not, --as-data {name}"
                )
        unlike = next((each.file.name for each in axes if each.text != axis.text), None)
        is_first = axis is next(each for each in axes if each.text == axis.text)
        by_index = any(each.file.name in options.triplets for each in axes)
        if unlike and is_first and (hides_shuffled_count if by_index else shuffled_count)(axis):
            yield (
                f"{name}: its labels are numbers out of order, which {unlike} does not "
                "have, so it goes by position; sort it, or pass --by-position if that is right"
            )


def of_transposed(start: Axis, unknowns: list[Axis]) -> Iterator[str]:
    for axis in (axis for axis in unknowns if axis.file is not start.file):
        if share_labels(Axis(start.file, 1), axis) and not share_labels(start, axis):
            yield (
                f"{start.file.name}: its headings name the unknowns of {axis.file.name}, but each "
                "column is read as a point; transpose it, or pass --by-position if that is right"
            )
            return


def of_right_side(rows: Axis, b: Axis) -> Iterator[str]:
    """A square table without row names may well have its rows in the order of its headings."""
    columns = Axis(rows.file, 1)
    if b.text == rows.text or not share_labels(columns, b) or share_labels(b, rows):
        return
    if rows.text or b.labels() != columns.labels():
        yield (
            f"{b.file.name}: its names are the headings of {rows.file.name}, but its entries go "
            "with the rows, by position; transpose the matrix or name its rows, or pass "
            "--by-position if that is right"
        )


def _starts_with_labels(axis: Axis, other: Axis) -> bool:
    values = axis.file.values
    if not isinstance(values, np.ndarray) or values.shape[1 - axis.number] < 2:
        return False
    if axis.length != other.length or other.is_index():
        return False
    numbers, line = as_numbers(other.labels()), values.take(0, axis=1 - axis.number).real
    # R writes 15 digits.
    return bool(numbers) and np.allclose(np.sort(numbers), np.sort(line), rtol=1e-14, atol=0)
