"""The JAX layer, against dense algebra and JAX's own check."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from layers import SEEDS, exact_gradients, independent, unsolvable, with_data_of
from mixtures import Mixture, N
from test_new_data import divergence, nearest

import opsplit as o
from opsplit.jax import Projection


@pytest.fixture(autouse=True)
def double_precision():
    """Not by the context manager, which does not reach the threads that run callbacks."""
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("seed", SEEDS)
def test_gradients_of_any_mixture(seed):
    problem, count = Mixture(seed), (1, 3, 9)[seed % 4 % 3]
    layer, maps = Projection(problem.sets), with_data_of(problem, np.array)
    x0, g = problem.rng.standard_normal((2, count, N))
    c = problem.rng.standard_normal((count, problem.feasible.shape[1]))
    x, pull = jax.vjp(lambda x0, c: layer(x0, *[c @ each for each in maps]), x0, c)
    np.testing.assert_allclose(x.T, problem.exact(x0.T, problem.feasible @ c.T), atol=1e-7)
    for found, exact in zip(pull(g), exact_gradients(problem, g), strict=True):
        np.testing.assert_allclose(found, exact, atol=2e-7)
    np.testing.assert_allclose(jax.vjp(layer, x0)[1](g)[0], g @ problem.P, atol=1e-7)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_check_grads(rng, dtype, wrap):
    sets, arguments = independent(rng, dtype)
    layer = Projection(sets, rtol=1e-12)
    check_grads(wrap(lambda *a: jnp.sin(layer(*a))), tuple(arguments), order=2)
    check_grads(wrap(lambda x: jnp.sin(layer(x))), (arguments[0],), order=2)


def test_a_conjugating_projector(rng):
    hermitian = o.Projector(lambda x: (x + x.conj().T) / 2, o.Euclidean((3, 3), complex))
    layer = Projection([hermitian, o.Equations(np.eye(3).ravel(), 1.0)], rtol=1e-12)
    check_grads(layer, (rng.standard_normal((3, 3, 2)) @ [1, 1j], 2.0), order=1)


def test_transformations_compose(rng):
    A, x0, b = rng.standard_normal((2, 5)), rng.standard_normal((4, 5)), rng.standard_normal((2, 4))
    layer, inverse = Projection(o.Equations(A, 0)), np.linalg.pinv(A)
    exact = x0 - (x0 @ A.T - b.T) @ inverse.T
    np.testing.assert_allclose(jax.jit(jax.vmap(layer, (0, 1)))(x0, b), exact)
    grid = jax.vmap(jax.vmap(layer, (None, 1)), (0, None))(x0, b)
    np.testing.assert_allclose(np.diagonal(grid).T, exact)
    for jacobian in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(jax.jit(jacobian(layer, 1))(x0[0], b[:, 0]), inverse)
    hessian = jax.hessian(lambda b: jnp.sum(layer(x0[0], b) ** 2) / 2)(b[:, 0])
    np.testing.assert_allclose(hessian, inverse.T @ inverse)
    last, _ = jax.lax.scan(lambda x, b: (layer(x, b), None), x0[0], b.T)
    np.testing.assert_allclose(A @ last, b[:, -1])


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_a_large_batch_with_redundant_laws(rng, factors, dtype):
    A = divergence(110)
    layer, m = Projection(o.Equations(A, 0.0)), A.shape[0]
    x0, v, g = rng.standard_normal((3, 16, A.shape[1])).astype(dtype)
    for _ in range(3):
        x, pull = jax.vjp(layer, x0, b := (v @ A.T).astype(dtype))
        in_x0, in_b = pull(g)
    assert x.dtype == in_x0.dtype == in_b.dtype == dtype and len(factors) <= 2
    atol = 1e-3 if dtype == "f" else 1e-7
    np.testing.assert_allclose(x, nearest(A, b.T, x0.T).T, atol=atol)
    np.testing.assert_allclose(in_x0, nearest(A, np.zeros((m, 1)), g.T).T, atol=atol)
    np.testing.assert_allclose(np.asarray(in_b) @ A, g - in_x0, atol=atol)


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_forward_derivatives_with_redundant_laws(rng, dtype):
    A = divergence(12).toarray()
    layer, inverse = Projection(o.Equations(A, 0.0)), np.linalg.pinv(A)
    x0, z, dz = rng.standard_normal((3, A.shape[1])).astype(dtype)
    circulation = (dz - inverse @ (A @ dz)).astype(dtype)
    change = jax.jvp(lambda z: layer(x0, A.astype(dtype) @ z), (z,), (circulation,))[1]
    assert np.abs(change).max() < 1e3 * np.finfo(dtype).eps
    b, db = (A @ z).astype(dtype), rng.standard_normal(len(A)).astype(dtype)
    np.testing.assert_allclose(
        jax.jvp(lambda b: layer(x0, b), (b,), (db,))[1], inverse @ db, atol=1e-4
    )


def test_shapes():
    mask = np.arange(12).reshape(4, 3) < 3
    layer = Projection(o.Intersection([o.FixedValues(mask, 7.0), o.Support(np.ones(12, bool))]))
    assert (
        layer(np.ones((2, 5, 12), int)).shape == (2, 5, 12) and layer(np.ones((0, 4, 3))).size == 0
    )
    assert layer(np.ones((4, 3)), np.arange(6).reshape(2, 3))[1, 0].tolist() == [3, 4, 5]
    assert jax.grad(lambda value: layer(np.ones((4, 3)), value).sum())(2.0) == 3
    np.testing.assert_array_equal(jax.grad(lambda v: layer(0 * v, v).sum())(np.ones((4, 3))), mask)
    assert layer(jnp.ones(12, jnp.bfloat16)).dtype == jnp.bfloat16
    for arguments, message in [
        ((np.ones((3, 4)),), r"x0 has shape \(3, 4\); expected \(4, 3\) or \(12,\)"),
        ((np.ones(12), np.ones(2)), r"data\[0\] has shape"),
        ((np.ones((2, 12)), np.ones((5, 3))), "batch shapes"),
        ((np.ones((4, 12)), np.ones((4, 3))), "may be one whole vector"),
        ((np.ones(12), 1.0, 2.0), "got 2 data; expected 1"),
        ((np.full(12, np.nan),), "expected finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            layer(*arguments)


@pytest.mark.parametrize("options", [{"throw": False}, {"max_gap": 1}, {"tol": 1}, {"rtol": "a"}])
def test_options_are_checked_at_once(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        Projection(o.Support([True]), **options)


def test_a_solve_that_fails_raises():
    twice, slow = unsolvable()
    with pytest.raises(o.InconsistentError):
        Projection(twice)(np.ones(2), 1.0, 1.0)
    with pytest.raises(Exception, match="no common point"):
        jax.jit(Projection(twice))(np.ones(2), 1.0, 1.0).block_until_ready()
    pull = jax.vjp(Projection(slow, maxiter=2), np.ones(50))[1]
    with pytest.raises(o.NotConvergedError):
        pull(np.arange(50.0))
