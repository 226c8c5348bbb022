"""The PyTorch layer, against dense algebra and PyTorch's own check. `make test-torch` runs this."""

import copy
import io

import numpy as np
import pytest
import torch
from layers import SEEDS, exact_gradients, independent, unsolvable, with_data_of
from mixtures import Mixture, N
from torch.autograd import grad, gradcheck, gradgradcheck

import opsplit as o
from opsplit.torch import Projection


def leaves(*arrays):
    return [torch.tensor(a, requires_grad=True) for a in arrays]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("dtype", "atol"), [("d", 2e-7), ("f", 2e-3)])
def test_gradients_of_any_mixture(seed, dtype, atol):
    problem = Mixture(seed)
    layer, maps = Projection(problem.sets), with_data_of(problem, torch.tensor)
    x0, g = problem.rng.standard_normal((2, 3, N)).astype(dtype)
    c = problem.rng.standard_normal((3, problem.feasible.shape[1]))
    start, coefficients = leaves(x0, c)
    x = layer(start, *[(coefficients @ each).to(start.dtype) for each in maps])
    assert x.dtype == start.dtype and x.device == start.device
    np.testing.assert_allclose(x.detach().T, problem.exact(x0.T, problem.feasible @ c.T), atol=atol)
    found = grad(x, (start, coefficients), torch.tensor(g))
    for each, exact in zip(found, exact_gradients(problem, g), strict=True):
        np.testing.assert_allclose(each, exact, atol=atol)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("count", [1, 4])
def test_gradcheck(rng, dtype, count):
    sets, arguments = independent(rng, dtype)
    layer, tensors = Projection(sets, rtol=1e-13), leaves(*arguments[:count])
    assert gradcheck(layer, tensors, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(lambda *a: layer(*a).sin(), tensors, fast_mode=True)


def test_function_transforms(rng):
    A, x0, b = (torch.tensor(rng.standard_normal(shape)) for shape in [(2, 5), (4, 5), (2, 4)])
    layer, inverse = Projection(o.Equations(A.numpy(), 0)), torch.linalg.pinv(A)
    torch.testing.assert_close(torch.vmap(layer, (0, 1))(x0, b), layer(x0, b.T))
    for jacobian in (torch.func.jacfwd, torch.func.jacrev):
        torch.testing.assert_close(jacobian(layer, 1)(x0[0], b[:, 0]), inverse)
    hessian = torch.func.hessian(lambda b: layer(x0[0], b).square().sum() / 2)(b[:, 0])
    torch.testing.assert_close(hessian, inverse.T @ inverse)


def test_it_is_a_module_that_trains_and_can_be_saved():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(2, 3), Projection(o.Equations(np.ones(3), 1)))
    inputs = torch.randn(64, 2)
    targets = torch.cat([inputs, 1 - inputs.sum(1, keepdim=True)], 1)
    optimiser = torch.optim.SGD(model.parameters(), 0.5)
    for _ in range(100):
        optimiser.zero_grad()
        (model(inputs) - targets).square().mean().backward()
        optimiser.step()
    torch.save(model, file := io.BytesIO())
    file.seek(0)
    for each in (model, copy.deepcopy(model), torch.load(file, weights_only=False)):
        torch.testing.assert_close(each(inputs), targets, atol=1e-4, rtol=0)


def test_inputs_are_left_alone_and_not_shared():
    x0 = torch.ones(2, 3, dtype=torch.float64)
    x = Projection(o.Support(np.ones(3, bool)))(x0)
    x += 1
    assert (x0 == 1).all()
    layer = Projection(o.FixedValues([1, 0, 0], 0))
    assert layer(x0, 0.1)[0, 0] == 0.1 and layer(x0.bfloat16()).dtype == torch.bfloat16


def test_a_solve_that_fails_raises():
    twice, slow = unsolvable()
    with pytest.raises(o.InconsistentError):
        Projection(twice)(torch.ones(2), 1.0, 1.0)
    (x0,) = leaves(np.ones(50))
    x = Projection(slow, maxiter=2)(x0)
    with pytest.raises(o.NotConvergedError):
        x.backward(torch.arange(50.0))
    assert x0.grad is None


def test_in_a_compiled_model():
    model = torch.compile(Projection(o.Equations(np.ones(3), 3)), backend="eager")
    (x0,) = leaves([1.0, 2, 6])
    (x := model(x0))[0].backward()
    np.testing.assert_allclose(x.detach(), [-1, 0, 4], atol=1e-6)
    np.testing.assert_allclose(x0.grad, [2 / 3, -1 / 3, -1 / 3], atol=1e-6)
