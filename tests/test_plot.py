"""What the plots draw."""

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
