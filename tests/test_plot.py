"""What the plots draw."""

import dataclasses
import importlib
import sys
from io import BytesIO

import numpy as np
import pytest
from dense_splittings import random_projectors

import opsplit

pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def sets(rng):
    return list(map(opsplit.Projector, random_projectors(rng, 12, [10] * 3)))


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence_draws_the_history(sets):
    result = opsplit.project(np.ones(12), sets, method="ryu", accelerate=False)
    ax = opsplit.plot.convergence(result)
    assert isinstance(ax, pyplot.Axes) and ax.get_yscale() == "log"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.history)
    assert ax.lines[0].get_xdata()[-1] == result.iterations


def test_several_results_share_given_axes(sets):
    done = opsplit.project(np.ones(12), sets, method="cg")
    cut = opsplit.project(np.ones(12), sets, method="ryu", maxiter=2, throw=False)
    ax = pyplot.Figure().subplots()
    assert opsplit.plot.convergence([done, cut], ax=ax) is ax
    assert labels(ax) == ["cg", "ryu (maxiter)"]
    assert not pyplot.get_fignums()
    assert labels(opsplit.plot.convergence({"mine": done})) == ["mine"]


@pytest.mark.parametrize(("scale", "maxiter"), [(0, None), (1, 0)])
def test_a_solve_without_steps_is_drawn(sets, scale, maxiter):
    result = opsplit.project(np.full(12, scale), sets, maxiter=maxiter, throw=False)
    opsplit.plot.convergence(result).figure.savefig(BytesIO(), format="svg")


@pytest.mark.parametrize("steps", [0, 1, 2, 7, 300])
def test_steps_are_whole_and_the_tolerance_is_in_view(sets, steps):
    result = opsplit.project(np.ones(12), sets)
    result = dataclasses.replace(result, history=np.geomspace(1, 0.5, steps), error_estimate=0.5)
    ax = opsplit.plot.convergence(result, tolerance=1e-9)
    assert not np.any(ax.get_xticks() % 1) and ax.get_xlim()[0] < 0 <= steps < ax.get_xlim()[1]
    assert labels(ax)[-1] == "tolerance" and set(ax.lines[-1].get_ydata()) == {1e-9}
    assert ax.get_ylim()[0] < 1e-9 and ax.get_ylim()[1] > max(ax.lines[0].get_ydata())


@pytest.mark.parametrize(("error", "text"), [(3e-16, "3.0e-16"), (0, "0"), (np.inf, "no estimate")])
def test_a_single_step_shows_its_estimate(sets, error, text):
    result = dataclasses.replace(opsplit.project(np.ones(12), sets), history=np.array([error]))
    ax = opsplit.plot.convergence(result, tolerance=1e-8)
    ax.figure.savefig(BytesIO(), format="svg")
    assert [each.get_text() for each in ax.texts] == [text]


def test_a_negative_tolerance_is_refused(sets):
    with pytest.raises(ValueError, match="tolerance"):
        opsplit.plot.convergence(opsplit.project(np.ones(12), sets), tolerance=-1)


def test_rates_draws_both_bounds():
    pair = [opsplit.Range([[1.0], [0.0]]), opsplit.Range([[1.0], [1.0]])]
    ax = opsplit.plot.rates(opsplit.DouglasRachford(pair))
    assert labels(ax) == ["DouglasRachford: spectral radius", "DouglasRachford: operator norm"]
    for line in ax.lines:
        relaxations, drawn = line.get_data()
        np.testing.assert_allclose(drawn, np.hypot(1 - relaxations, relaxations))


@pytest.mark.parametrize("name", ["convergence", "rates"])
def test_anything_else_is_refused(name):
    with pytest.raises(TypeError, match="expected a (Result|Splitting)"):
        getattr(opsplit.plot, name)(np.ones(3))
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_import_gives_the_install_command(monkeypatch):
    monkeypatch.delitem(sys.modules, "opsplit.plot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "opsplit\[plot\]"'):
        importlib.import_module("opsplit.plot")
