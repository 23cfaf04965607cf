"""A convex problem as a differentiable PyTorch layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from iadmm_backends.problem.results import OPTIMAL
from iadmm_model import compatibility
from iadmm_model.errors import DerivativeWarning, SolverError, UnsupportedError
from iadmm_model.expressions.leaves import Parameter, Variable
from iadmm_model.extras import require
from iadmm_model.many.batch import solve_many
from iadmm_model.many.gradients import backward
from iadmm_model.notices import warn
from iadmm_model.problem import Problem

require("torch", "torch", "iadmm_model.torch")

import torch  # noqa: E402

__all__ = ["Layer"]


class Layer(torch.nn.Module):
    """A problem as a PyTorch module, from values of its Parameters to its solution.

    Solves run on the CPU, in float64. A status other than "optimal" raises a `SolverError`.

    Parameters
    ----------
    problem : Problem
        A convex problem.
    parameters : sequence of Parameter
        The real inputs. Parameters that are not listed keep their `value`.
    variables : sequence of Variable
        The real outputs.
    solver_args : dict, optional
        Keywords of `Problem.solve_many`, but for `client`.

    Examples
    --------
    >>> import torch
    >>> from iadmm_model.torch import Layer
    >>> x, p = im.Variable(2), im.Parameter(2)
    >>> relu = Layer(im.Problem(im.Minimize(im.sum_squares(x - p)), [x >= 0]), [p], [x])
    >>> v = torch.tensor([2.0, -1.0], requires_grad=True)
    >>> (solution,) = relu(v)
    >>> solution.sum().backward()
    >>> solution.round().int().tolist(), v.grad.round().int().tolist()
    ([2, 0], [1, 0])
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Sequence[Parameter],
        variables: Sequence[Variable],
        solver_args: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(problem, Problem):
            raise TypeError(f"expected a Problem of iadmm_model, not {problem!r}")
        _ = problem._rewritten  # raises for a model that is not convex
        self.problem, self.solver_args = problem, dict(solver_args or {})
        self.inputs, self.outputs = list(parameters), list(variables)
        if any(leaf.is_complex() for leaf in (*parameters, *variables)):
            raise UnsupportedError("a layer's parameters and variables must be real")
        self._input_places = _places(self.inputs, problem.parameters(), "parameter")
        self._output_places = _places(self.outputs, problem.variables(), "variable")

    def forward(
        self, *values: torch.Tensor, solver_args: Mapping[str, Any] | None = None
    ) -> tuple[torch.Tensor, ...]:
        """Solve the problem at these values. Calling the layer does this.

        Parameters
        ----------
        *values : torch.Tensor
            One for each of the `parameters`. A tensor with one more axis than its Parameter is a
            batch, and the others are shared by all its instances.
        solver_args : dict, optional
            Keywords for this call, which override the layer's.

        Returns
        -------
        tuple of torch.Tensor
            The optimal value of each of the `variables`, with the batch's axis if there is one.
        """
        if len(values) != len(self.inputs):
            raise ValueError(f"the layer takes {len(self.inputs)} tensors, and got {len(values)}")
        for p, value in zip(self.inputs, values, strict=True):
            if not isinstance(value, torch.Tensor):
                raise TypeError(f"the value of {p} must be a tensor, not {type(value).__name__}")
            if p.shape not in (tuple(value.shape), tuple(value.shape[1:])):
                raise ValueError(
                    f"{p} has shape {p.shape}, and its tensor {tuple(value.shape)}; "
                    "a batch has one more axis in front"
                )
        keywords = {**self.solver_args, **(solver_args or {})}
        return _Solve.apply(self, keywords, torch.is_grad_enabled(), *values)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, layer: Layer, keywords: dict[str, Any], records: bool, *values: Any
    ) -> Any:
        arrays = [_array(value) for value in values]
        batched = [array.ndim > p.ndim for p, array in zip(layer.inputs, arrays, strict=True)]
        shared = dict(zip(layer.inputs, arrays, strict=True))
        varying = [p for p, own in zip(layer.inputs, batched, strict=True) if own]
        given = {p: shared.pop(p) for p in varying} or {
            p: shared.pop(p)[None] for p in layer.inputs
        }
        needs = zip(layer._input_places, ctx.needs_input_grad[3:], strict=True)
        wanted = tuple(place for place, needed in needs if needed and records) or None
        own = {k: keywords.pop(k) for k in ("warm_start", "verbose", "workers") if k in keywords}
        options = compatibility.options_from(keywords, False)
        found = solve_many(
            layer.problem, given, options, differentiated=wanted, shared=shared, **own
        )
        if (found.status != OPTIMAL).any():
            raise SolverError(f"The layer needs optimal solutions. {found.summary()}")
        ctx.layer, ctx.found, ctx.batched = layer, found, batched
        ctx.likes = [(value.device, value.dtype) for value in values]
        kind = torch.get_default_dtype()
        if floats := [value.dtype for value in values if value.is_floating_point()]:
            kind = max(floats, key=lambda dtype: dtype.itemsize)
        results = (found[x] if any(batched) else found[x][0] for x in layer.outputs)
        outputs = tuple(_tensor(r, values[0].device, kind) for r in results)
        ctx.anchors = [value for value in values if value.requires_grad]
        return outputs

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> Any:
        # The gradients depend on the inputs even where those that come in are constants.
        return None, None, None, *_Gradients.apply(ctx, *gradients, *ctx.anchors)


class _Gradients(torch.autograd.Function):
    """The backward pass, as a node of the graph that refuses to be differentiated."""

    @staticmethod
    def forward(ctx: Any, solve: Any, *tensors: Any) -> Any:
        layer, count = solve.layer, len(solve.found)
        given = {
            place: _array(g).reshape(count, *x.shape)
            for place, x, g in zip(layer._output_places, layer.outputs, tensors, strict=False)
        }
        found, message = backward(layer.problem, solve.found, given)
        if message:
            warn(message, DerivativeWarning)
        results = []
        for place, own, like in zip(layer._input_places, solve.batched, solve.likes, strict=True):
            g = found.get(place)
            results.append(None if g is None else _tensor(g if own else g[0], *like))
        return tuple(results)

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> Any:
        raise RuntimeError("a Layer has no second derivatives")


def _array(tensor: torch.Tensor) -> Any:
    """A copy, which the caller cannot overwrite. Apple's GPUs lack float64, so here and in
    `_tensor` the type changes on the CPU, in a step of its own."""
    return tensor.detach().cpu().to(torch.float64, copy=True).numpy()


def _tensor(array: Any, device: torch.device, dtype: torch.dtype) -> torch.Tensor:
    return torch.tensor(array, dtype=dtype, device="cpu").to(device)


def _places(chosen: list[Any], known: list[Any], kind: str) -> list[int]:
    places = {leaf: k for k, leaf in enumerate(known)}
    for leaf in chosen:
        if leaf not in places:
            raise ValueError(f"{leaf!r} is not a {kind} of the problem")
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"a layer needs at least one {kind}, and each only once")
    return [places[leaf] for leaf in chosen]
