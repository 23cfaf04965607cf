"""The PyTorch layer, with real PyTorch."""

import doctest

import numpy as np
import pytest
import torch

import iadmm_model as im
from iadmm_model.torch import Layer


def layer_of(loss):
    x, A, b = im.Variable(3), im.Parameter((5, 3)), im.Parameter(5)
    weight, t = im.Parameter(nonneg=True), im.Variable()
    cost = loss(A @ x - b - t) + weight * im.norm1(x) + im.sum_squares(x) + im.square(t)
    return Layer(im.Problem(im.Minimize(cost), [x >= -0.2]), [A, b, weight], [x, t])


def tensors(*shapes, dtype=torch.float64):
    rng = np.random.default_rng(0)
    values = [rng.normal(size=shape) if shape else 0.3 for shape in shapes]
    return [torch.tensor(value, dtype=dtype, requires_grad=True) for value in values]


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm2, im.log_sum_exp])
@pytest.mark.parametrize(
    "shapes", [((5, 3), (5,), ()), ((5, 3), (2, 5), ()), ((2, 5, 3), (5,), ())]
)
def test_gradcheck(loss, shapes):
    layer = layer_of(loss)
    layer.solver_args = {"tol": 1e-10}
    assert torch.autograd.gradcheck(layer, tensors(*shapes), eps=1e-4, atol=5e-4, nondet_tol=1e-6)


def test_gradcheck_of_instances_that_are_solved_together():
    layer = layer_of(im.sum_squares)
    given = tensors((5, 3), (18, 5), ())
    assert torch.autograd.gradcheck(layer, given, atol=1e-5, nondet_tol=1e-8, fast_mode=True)


def test_inputs_may_be_overwritten_before_the_backward_pass():
    layer, found = layer_of(im.sum_squares), []
    for factor in (1.0, 3.0):
        A, b, weight = tensors((18, 5, 3), (5,), ())
        total = layer(A, b, weight)[0].sum()
        A.data *= factor
        b.data *= factor
        total.backward()
        found.append(A.grad)
    assert torch.allclose(*found)


def test_a_projection_layer_learns():
    x, a = im.Variable(4), im.Parameter(4)
    problem = im.Problem(im.Minimize(im.sum_squares(x - a)), [x >= 0, im.sum(x) == 1])
    layer, scores = Layer(problem, [a], [x]), torch.zeros(2, 4, requires_grad=True)
    wanted = torch.tensor([[0.1, 0.2, 0.3, 0.4], [0.7, 0.1, 0.1, 0.1]])
    optimiser = torch.optim.SGD([scores], lr=0.25)
    for _ in range(20):
        optimiser.zero_grad()
        (found,) = layer(scores)
        ((found - wanted) ** 2).sum().backward()
        optimiser.step()
    assert found.dtype == torch.float32
    assert torch.allclose(found, wanted, atol=1e-4)
    assert a.value is None and x.value is None


def test_two_calls_keep_their_own_derivatives():
    x, a = im.Variable(), im.Parameter()
    layer = Layer(im.Problem(im.Minimize(im.square(a * x - 1))), [a], [x])
    (value,) = tensors(())
    layer(2 * layer(value)[0])[0].backward()
    assert value.grad.item() == pytest.approx(0.5)


def test_refusals():
    x, a = im.Variable(2), im.Parameter(2, "a")
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [x >= a, x <= 1])
    layer = Layer(problem, [a], [x])
    with pytest.raises(im.SolverError, match=r"1 infeasible. Instance 1"):
        layer(torch.tensor([[0.0, 0.0], [2.0, 0.0]]))
    with pytest.raises(ValueError, match=r"a has shape \(2,\), and its tensor \(3,\)"):
        layer(torch.zeros(3))
    with pytest.raises(ValueError, match="takes 1 tensors"):
        layer()
    with pytest.raises(ValueError, match="not a variable of the problem"):
        Layer(problem, [a], [im.Variable()])


@pytest.mark.parametrize("outer", [torch.sum, lambda x: (x**2).sum()])
def test_a_second_derivative_raises(outer):
    x, a = im.Variable(), im.Parameter()
    layer = Layer(im.Problem(im.Minimize(im.square(a * x - 1))), [a], [x])
    (value,) = tensors(())
    (slope,) = torch.autograd.grad(outer(layer(value)[0]) + value**3, value, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.grad(slope, value)
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.hessian(lambda v: outer(layer(v)[0]), value)


def test_no_conversion_names_both_a_device_and_a_type(monkeypatch):
    """On Apple's GPUs, one that does may fail or give zeros."""
    calls, convert = [], torch.Tensor.to

    def recorded(self, *args, **keywords):
        given = (*args, *keywords.values())
        calls.append({isinstance(x, torch.dtype) for x in given if not isinstance(x, bool)})
        return convert(self, *args, **keywords)

    monkeypatch.setattr(torch.Tensor, "to", recorded)
    given = tensors((5, 3), (5,), (), dtype=torch.float32)
    layer_of(im.sum_squares)(*given)[1].backward()
    assert calls and all(len(kinds) == 1 for kinds in calls)
    assert given[1].grad.dtype == torch.float32 and given[1].grad.all()


def test_the_example_of_the_docstring():
    test = doctest.DocTestParser().get_doctest(Layer.__doc__, {"im": im}, "Layer", None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted and not failed
