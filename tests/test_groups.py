"""`GroupConstant`: its labels, and its means."""

import datetime
import pickle
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from reference import gaussian, mass_matrix, onto_range

import opsplit as o

PATTERN = [2, 0, 1, 0, 2, 2]
X = np.array([1.0, 2, 7, 4, 5, 9])
MEANS = [5, 3, 7, 3, 5, 5]
DATES = ["1969-12-31", "2020-01-01", "2020-01-02"]


def like(values, dtype=None):
    return np.array(values, dtype)[PATTERN]


def listed(values):
    return [values[i] for i in PATTERN]


LABELS = {
    "list": PATTERN,
    "negative": like([-7, 0, 12]),
    "whole int8": like([-128, 0, 127], "i1"),
    "whole int64": like([-(2**63), 0, 2**63 - 1]),
    "top of uint64": like([2**64 - 1, 2**64 - 2, 2**64 - 4], "u8"),
    "beyond int64": listed([10**30, 10**30 + 1, 0]),
    "beyond doubles": listed([2**60, 2**60 + 1, 0.5]),
    "big-endian": like([1, 256, 2], ">i4"),
    "whole floats": like([1990.0, -3.0, 2e15]),
    "floats": like([0.1, 0.1 + 1e-16, np.inf]),
    "half precision": like([1, 2, 3], "e"),
    "signed zeros": [1.5, 0.0, 1, -0.0, 1.5, 1.5],
    "text": like(["a", "ab", "é"]),
    "text like missing": listed(["nan", "None", ""]),
    "bytes": like([b"a", b"b", b"ab"]),
    "variable text": like(["a", "b", "ab"], np.dtypes.StringDType()),
    "mixed": listed([1, "1", Decimal("0.5")]),
    "records": like([(1, "a"), (1, "b"), (2, "a")], "i4,U1"),
    "days": like(DATES, "M8[D]"),
    "nanoseconds": like(DATES, "M8[ns]"),
    "durations": like([-1, 0, 5], "m8[s]"),
    "dates": listed([datetime.date.fromisoformat(day) for day in DATES]),
    "strided": np.repeat(like(["x", "y", "z"]), 2)[::2],
    "unmasked": np.ma.array(PATTERN, mask=False),
    "series": pd.Series(PATTERN, index=range(6, 0, -1)),
    "text series": pd.Series(like(["a", "b", "c"])),
    "object index": pd.Index(like(["a", "b", "c"]), object),
    "categorical": pd.Categorical(like(["a", "c", "e"]), list("edcba")),
    "categorical series": pd.Series(like([0.5, 1, 2]), dtype="category"),
    "nullable": pd.array(like([2**62, 2**62 + 1, 0]), "Int64"),
    "zoned": pd.Series(pd.to_datetime(like(DATES), utc=True)),
    "periods": pd.PeriodIndex(like(DATES), freq="D"),
    "pairs": pd.MultiIndex.from_arrays([like([0, 0, 1]), like(["a", "b", "a"])]),
}

MISSING = {
    "nan": np.array([1, np.nan, 2]),
    "nan in a list of text": ["a", float("nan"), "b"],
    "none": [1, None, 2],
    "na": np.array(["a", pd.NA, "b"], object),
    "nat": np.array(["2020", "NaT", "2021"], "M8[Y]"),
    "nat object": [pd.Timestamp(0), pd.NaT, pd.Timestamp(1)],
    "variable text": np.array(["a", None, "b"], np.dtypes.StringDType(na_object=None)),
    "records": np.array([(1, 1), (1, np.nan), (2, 1)], "i4,f8"),
    "masked": np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    "categorical": pd.Categorical.from_codes([0, -1, 1], ["a", "b"]),
    "categorical series": pd.Series(["a", None, "b"], dtype="category"),
    "text series": pd.Series(["a", None, "b"]),
    "nullable": pd.Series([1, None, 2], dtype="Int64"),
    "nullable flags": pd.array([True, None, False], "boolean"),
    "zoned": pd.to_datetime(["2020", None, "2021"], utc=True),
    "pairs": pd.MultiIndex.from_arrays([[1, 1, 2], ["a", None, "b"]]),
    "in a level": pd.MultiIndex([[1], ["a", None]], [[0, 0, 0], [0, 1, 0]], verify_integrity=False),
}


def arrow(values, kind):
    pa = pytest.importorskip("pyarrow")
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind(pa))))


def with_signed_zeros(k):
    """As a list, in which Arrow keeps NaN apart from its own missing value."""
    return [-value if value == 0 and i % 2 else value for i, value in enumerate(k)]


def hours(k):
    """Across the hour that is repeated when summer time ends."""
    return (pd.Timestamp("2021-10-30 22:00Z") + pd.to_timedelta(k, "h")).tz_convert("Europe/Rome")


def backwards(values):
    return pd.Categorical(values, sorted(set(values.dropna()), reverse=True), ordered=True)


def text(k):
    return k.map("{:03.0f}".format, na_action="ignore")


#: Increasing functions of an index of floats, which keep a NaN missing.
PANDAS = {
    "zoned": hours,
    "zoned series": lambda k: pd.Series(hours(k)),
    "zoned array": lambda k: hours(k).array,
    "naive": lambda k: pd.to_datetime(k, unit="D"),
    "durations": lambda k: pd.to_timedelta(k, "D"),
    "periods": lambda k: pd.to_datetime(k, unit="D").to_period("D"),
    "intervals": lambda k: pd.arrays.IntervalArray.from_arrays(k // 3, k + 1),
    "zoned intervals": lambda k: pd.IntervalIndex.from_arrays(hours(k // 3), hours(k + 1)),
    "bins": lambda k: pd.cut(k, np.arange(-1, 30)),
    "nullable": lambda k: pd.array(k, "Int64") + 2**62,
    "nullable floats": lambda k: pd.array(k / 7, "Float32"),
    "sparse": lambda k: pd.arrays.SparseArray(k, fill_value=3.0),
    "strings": lambda k: pd.array(text(k), "string[python]"),
    "objects": lambda k: pd.Series(text(k), dtype=object),
    "categories in another order": lambda k: backwards(hours(k)),
    "categorical index": lambda k: pd.CategoricalIndex(backwards(text(k))),
    "levels": lambda k: pd.MultiIndex.from_arrays([hours(k // 6), backwards(k // 2 % 3), k % 2]),
    "levels out of order": lambda k: pd.MultiIndex(
        [range(9, -1, -1), ["b", "a", "unused"]], np.nan_to_num([9 - k // 2, 1 - k % 2], nan=-1)
    ),
    "arrow integers": lambda k: arrow(pd.array(k, "Int64"), lambda pa: pa.int64()),
    "arrow floats": lambda k: arrow(with_signed_zeros(k), lambda pa: pa.float64()),
    "arrow dates": lambda k: arrow(pd.to_datetime(k, unit="D"), lambda pa: pa.date32()),
    "arrow zoned": lambda k: arrow(hours(k), lambda pa: pa.timestamp("s", "Europe/Rome")),
    "arrow strings": lambda k: arrow(pd.Series(text(k)), lambda pa: pa.string()),
    "arrow dictionary": lambda k: arrow(pd.Series(backwards(text(k))), lambda pa: None),
}


def effects(labels, x):
    return o.project(x, o.GroupConstant(labels).complement(), multipliers=True).multipliers[0]


@pytest.mark.parametrize("kind", PANDAS)
def test_the_types_of_pandas_give_sorted_effects(kind, rng):
    k, x = rng.permutation(120) % 20, rng.standard_normal(120)
    labels = PANDAS[kind](pd.Index(k, float))
    np.testing.assert_allclose(effects(labels, x), np.bincount(k, x) / 6)
    U = pickle.loads(pickle.dumps(o.GroupConstant(labels)))
    np.testing.assert_allclose(U @ x, np.bincount(k, x)[k] / 6)


@pytest.mark.parametrize("kind", PANDAS)
def test_the_types_of_pandas_refuse_missing_labels(kind):
    with pytest.raises(ValueError, match=r"missing value at index \(2,\) \(2 in all"):
        o.GroupConstant(PANDAS[kind](pd.Index([4, 1, np.nan, 4, np.nan])))


@pytest.mark.parametrize("kind", [kind for kind in PANDAS if kind != "objects"])
def test_the_types_of_pandas_make_no_object_for_each_label(kind, rng):
    """Such objects are what takes the time. Python's own allocator counts them."""
    labels, counts = PANDAS[kind](pd.Index(rng.permutation(20_000) % 20, float)), []
    o.GroupConstant(labels[:9])
    sys.setprofile(lambda *event: counts.append(sys.getallocatedblocks()))
    try:
        o.GroupConstant(labels)
    finally:
        sys.setprofile(None)
    assert max(counts) - counts[0] < 10_000


def test_a_frame_of_zoned_dates_labels_a_matrix(rng):
    k, x = rng.permutation(12).reshape(4, 3) % 4, rng.standard_normal((4, 3))
    frame = pd.DataFrame({j: hours(k[:, j]) for j in range(3)})
    np.testing.assert_allclose(effects(frame, x), np.bincount(k.ravel(), x.ravel()) / 3)
    frame.iloc[2, 1] = pd.NaT
    with pytest.raises(ValueError, match=r"index \(2, 1\) \(1 in all"):
        o.GroupConstant(frame)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (pd.Series(["c", 1, (2, 3), "c"]), [9, 1, 2]),
        (pd.Categorical(["c", "b", "a", "c"], ["c", 0, "a", "b"]), [2, 1, 9]),
        (pd.Categorical([(2, 0), (1, 1), (1, 0), (2, 0)]), [2, 1, 9]),
        (pd.MultiIndex.from_tuples([(3, "a"), (2, 0), (1, "b"), (3, "a")]), [2, 1, 9]),
        (pd.MultiIndex.from_tuples([(3, "a"), (3, 0), (1, "b"), (3, "a")]), [9, 1, 2]),
    ],
)
def test_unlike_labels_of_pandas_are_sorted_if_they_can_be(labels, expected):
    np.testing.assert_allclose(effects(labels, [8.0, 1, 2, 10]), expected)


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind(kind):
    np.testing.assert_allclose(o.GroupConstant(LABELS[kind]) @ X, MEANS, rtol=1e-15)


@pytest.mark.parametrize("kind", MISSING)
def test_a_missing_label_is_named(kind):
    with pytest.raises(ValueError, match=r"labels has a missing value at index \(1,\) \(1 in all"):
        o.GroupConstant(MISSING[kind])


def test_booleans():
    np.testing.assert_array_equal(o.GroupConstant([True, False, True]) @ [1, 5, 3], [2, 5, 2])


def test_colliding_hashes_do_not_merge_groups(monkeypatch):
    monkeypatch.setattr(np, "einsum", lambda _, rows, __: np.zeros(len(rows), "u8"))
    np.testing.assert_allclose(o.GroupConstant(LABELS["text"]) @ X, MEANS, rtol=1e-15)


@pytest.mark.parametrize(
    "labels, space, error, message",
    [
        ("firm", None, TypeError, "expected an array"),
        (iter([1, 2]), None, TypeError, "expected an array"),
        ([], None, ValueError, r"shape \(0,\)"),
        ([[1, 2], [3]], None, ValueError, "not a rectangular array"),
        ([{1}, {2}], None, TypeError, "unhashable"),
        (pd.Series([{1}, {2}]), None, TypeError, "labels of dtype object.*unhashable"),
        (pd.Series([], dtype="Int64"), None, ValueError, r"shape \(0,\)"),
        ([1, 2, 3], 4, ValueError, r"labels implies vectors of shape \(3,\)"),
    ],
)
def test_bad_arguments(labels, space, error, message):
    with pytest.raises(error, match=message):
        o.GroupConstant(labels, space)


def test_labels_of_an_image(rng):
    image = gaussian(rng, 4, 3)
    rows = np.asfortranarray(np.indices((4, 3))[0])
    means = np.broadcast_to(image.mean(axis=1, keepdims=True), (4, 3))
    for labels in (rows, rows.astype(str), pd.DataFrame(rows)):
        np.testing.assert_allclose(o.GroupConstant(labels).project(image), means)
    with pytest.raises(ValueError, match=r"index \(2, 0\) \(3 in all"):
        o.GroupConstant(np.where(rows == 2, np.nan, rows))


def test_labels_are_copied():
    labels = np.array(PATTERN, np.uint32)
    U = o.GroupConstant(labels)
    labels[:] = 0
    np.testing.assert_allclose(U @ X, MEANS)


@pytest.mark.parametrize("dtype", ["f", "d", "F", "D"])
@pytest.mark.parametrize("inner", ["plain", "weights", "mass"])
def test_against_a_dense_projector(inner, dtype, rng):
    n = 200
    labels, weights = rng.zipf(1.7, n), rng.uniform(0.1, 10, n)
    space, M = {
        "plain": (None, np.eye(n)),
        "weights": (o.Weighted(weights), np.diag(weights)),
        "mass": (o.Weighted(mass=sp.csr_array(mass_matrix(n))), mass_matrix(n)),
    }[inner]
    P = onto_range(np.equal.outer(labels, np.unique(labels)) * 1.0, M)
    x = gaussian(rng, n, 2, dtype=dtype)
    projected = pickle.loads(pickle.dumps(o.GroupConstant(labels, space))).project(x)
    assert projected.dtype == x.dtype
    np.testing.assert_allclose(projected, P @ x, rtol=0, atol=1e-5 if dtype in "fF" else 1e-11)


@pytest.mark.parametrize("value", [0.1, 1e8 + 0.1, 1e-150, 1e150])
def test_long_sums_keep_their_digits(value):
    n = 200_000
    for space in (None, o.Weighted(np.full(n, 1e200))):
        projected = o.GroupConstant(np.zeros(n, int), space) @ np.full(n, value)
        np.testing.assert_allclose(projected, value, rtol=3e-16)
