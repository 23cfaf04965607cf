"""A `cvxpy.Problem` as one of ours, node by node, with the links between their leaves."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

import iadmm_model as im
from iadmm_model.cvxpy.cones import CONSTRAINTS, EXPANDED, expanded
from iadmm_model.cvxpy.perspectives import unfolded
from iadmm_model.cvxpy.rules import BROADCASTING, HUBERS, PERSPECTIVES, RULES
from iadmm_model.cvxpy.values import leaf_value, value_of
from iadmm_model.errors import DCPError, UnsupportedError
from iadmm_model.expressions.data import Shape, as_data, dense, equal, stored
from iadmm_model.expressions.traits import NONNEG, NONPOS
from iadmm_model.expressions.traversal import postorder

_ROUNDING = 1e-8  # by which a value may miss a sign that is needed; CVXPY's leaves allow 1e-10

_PROBE = np.ones((2, 2))
_SHARES_ARRAYS = np.shares_memory(cp.Constant(_PROBE).value, _PROBE)
"""Whether this version of CVXPY reads the user's dense arrays in place."""


def translated(problem: cp.Problem) -> Translation:
    """With the values exactly as they are, unless that breaks the DCP rules by a rounding error."""
    translation = Translation(problem, 0.0)
    if translation.doubts_a_sign and not translation.problem.is_dcp():
        return Translation(problem, _ROUNDING)
    return translation


class Translation:
    """CVXPY itself evaluates each part without variables, so any atom may appear in those.

    It is not always right about their signs: to it, `p**3` is never negative. So a sign is taken
    over only while the values bear it out, to within `slack`.
    """

    def __init__(self, problem: cp.Problem, slack: float) -> None:
        self.variables: list[tuple[cp.Variable, im.Variable]] = []
        self.parameters: list[tuple[cp.Expression, im.Parameter]] = []
        self.doubts_a_sign = False
        self._slack = slack
        self._arrays: dict[cp.Constant, im.Constant] = {}
        """The arrays that CVXPY reads in place, and what each held."""
        self._bounds: list[tuple[cp.Variable, int, Any]] = []
        """CVXPY keeps the user's arrays of bounds too: a variable, a side, and what that held."""
        self._unread: list[im.Expression] = []
        """The parts that CVXPY counts as constant because none of their entries is read."""
        self._done: dict[Any, Any] = {}
        self._by_id: dict[int, im.Variable] = {}
        self._indicated: list[im.Constraint] = []
        self._constraining: set[cp.Expression] = set()
        """The atoms that have added to those constraints."""
        self._hides_curvature = False
        """Whether a convex or a concave part of the problem has become an affine one."""
        objective = self.expression(problem.objective.args[0])
        # A constraint that is listed twice still has one multiplier.
        self.constraints = {c: self._constraint(c) for c in dict.fromkeys(problem.constraints)}
        for x in problem.variables():
            if x not in self._done:  # it appears only in empty expressions, yet needs a value
                self._unread.append(self._variable(x))
        for part in self._unread:  # an atom keeps its domain
            objective += 0 * im.sum(im.real(part))
        if self._hides_curvature and not problem.is_dcp():
            raise DCPError("the problem is not DCP; note that an indicator is convex, not affine")
        sense = im.Maximize if isinstance(problem.objective, cp.Maximize) else im.Minimize
        self.problem = im.Problem(sense(objective), [*self.constraints.values(), *self._indicated])
        self._done.clear()
        self._constraining.clear()

    def has_same_arrays(self) -> bool:
        if not all(equal(as_data(x.bounds[side]), held) for x, side, held in self._bounds):
            return False
        return all(
            ours.loan.is_intact() if ours.loan else equal(as_data(theirs.value), ours.data)
            for theirs, ours in self._arrays.items()
        )

    def read_values(self) -> bool:
        """Take the Parameters' current values, and the variables' as a starting point.

        False if a value has lost its sign, so that the problem must be translated again.
        """
        for source, parameter in self.parameters:
            value, sign = value_of(source), parameter.sign_bits
            if (miss := _miss(value, sign)) > self._slack:
                return False
            parameter.value = _clamped(value, sign) if miss else value
        for theirs, variable in self.variables:
            # Unchecked: another solver's result may miss the variable's sign by a rounding error.
            start = leaf_value(theirs)
            if start is not None:
                start = np.array(dense(as_data(start if variable.is_complex() else start.real)))
            variable.save(start)
            variable.is_assigned = start is not None
        return True

    def expression(self, root: Any) -> Any:
        if not isinstance(root, cp.Expression):
            return root
        if root.is_constant():
            return self._constant(root)
        for node in postorder([root], self._is_settled):
            is_variable, count = isinstance(node, cp.Variable), len(self._indicated)
            self._done[node] = self._variable(node) if is_variable else self._atom(node)
            if len(self._indicated) > count:
                self._constraining.add(node)
        return self._done[root]

    def _is_settled(self, node: Any) -> bool:
        return node in self._done or _is_opaque(node)

    def _constant(self, node: cp.Expression) -> Any:
        if node not in self._done:
            if not node.size:
                self._done[node] = im.Constant(np.zeros(node.shape))
            elif node.parameters():
                self._done[node] = self._parameter(node)
            else:
                self._done[node] = im.Constant(value_of(node))
                self._watch(node, self._done[node])
            if node.variables():
                self._keep_domains(node)
        return self._done[node]

    def _keep_domains(self, constant: cp.Expression) -> None:
        for node in postorder([constant], lambda node: not _is_opaque(node)):
            for arg in node.args:
                if not _is_opaque(arg) and arg.is_dcp():
                    self._unread.append(self.expression(arg))

    def _parameter(self, node: cp.Expression) -> im.Parameter:
        value, claimed = (
            value_of(node),
            NONNEG * bool(node.is_nonneg()) | NONPOS * bool(node.is_nonpos()),
        )
        sign = sum(
            bit for bit in (NONNEG, NONPOS) if claimed & bit and _miss(value, bit) <= self._slack
        )
        self.doubts_a_sign |= sign != claimed
        name = node.name() if isinstance(node, cp.Parameter) or sign != claimed else None
        signs = {"nonneg": sign & NONNEG, "nonpos": sign & NONPOS}
        ours = im.Parameter(node.shape, name, complex=node.is_complex(), **signs)
        self.parameters.append((node, ours))
        return ours

    def _watch(self, node: cp.Expression, ours: im.Constant) -> None:
        if isinstance(node, cp.Constant):
            if _is_shared(node):
                self._arrays[node] = ours
            return
        for leaf in node.constants():
            if _is_shared(leaf) and leaf not in self._arrays:
                self._arrays[leaf] = im.Constant(leaf.value)

    def _variable(self, node: cp.Variable) -> im.Variable:
        """Variables with the same id are one variable to CVXPY."""
        if node.id not in self._by_id:
            self._by_id[node.id] = self._declared(node)
        self.variables.append((node, self._by_id[node.id]))
        return self._by_id[node.id]

    def _declared(self, node: cp.Variable) -> im.Variable:
        wanted: dict[str, Any] = {
            key: True for key, value in node.attributes.items() if _is_set(value)
        }
        bounds = tuple(map(self.expression, node.bounds)) if wanted.pop("bounds", None) else None
        for side, bound in enumerate(bounds or ()):
            if bound is not None and not isinstance(bound, im.Expression):
                self._bounds.append((node, side, as_data(bound).copy()))
        if "sparsity" in wanted:
            wanted["sparsity"] = node.sparse_idx
        for kind in wanted.keys() & {"boolean", "integer"}:
            wanted[kind] = _entries(node, node.attributes[kind])
        return im.Variable(node.shape, node.name(), bounds=bounds, **wanted)

    def _atom(self, node: cp.Expression) -> Any:
        kind = type(node)
        if kind is indicator:
            return self._subject_to(cp.Constant(0.0), node.args, node.shape)
        if kind is PartialProblem:
            return self._subject_to(
                node.args[0].objective.expr, node.args[0].constraints, node.shape
            )
        if kind.__name__ in EXPANDED:
            return self._subject_to(*expanded(node), node.shape)
        # By exact class: a subclass, such as log1p of log, is another function.
        if kind.__name__ not in RULES or not kind.__module__.startswith("cvxpy."):
            name = kind.__name__.removesuffix("Approx")
            raise UnsupportedError(f"the atom {name} is not supported")
        args = node.args
        if kind.__name__ in BROADCASTING:
            args = [_unpromoted(arg) for arg in args]
        elif kind.__name__ in HUBERS:
            args = [args[0], node.M, *args[1:]]
        elif kind.__name__ in PERSPECTIVES:
            args = self._perspective_arguments(node)
        result = RULES[kind.__name__](node, *map(self.expression, args))
        if result.is_complex() and node.is_real():  # such as the trace of a Hermitian matrix
            result = im.real(result)
        if result.shape == node.shape:
            return result
        if result.size == node.size:
            return im.reshape(result, node.shape, order="C")
        return im.broadcast_to(result, node.shape)

    def _perspective_arguments(self, node: Any) -> list[Any]:
        f, limit, constraints = unfolded(node)
        functions = [f] if limit is None else [f, limit]
        for function in functions:
            self.expression(function)
        for part in postorder(functions, _is_opaque):
            if part in self._constraining:  # `s` would not scale its constraints
                raise UnsupportedError(f"the perspective of {type(part).__name__} is not supported")
        self._impose(constraints)
        return [f, node.args[0], limit]

    def _subject_to(self, bound: Any, constraints: list[cp.Constraint], shape: Shape) -> Any:
        """A scalar atom that is the best value of `bound` under constraints of its own."""
        self._hides_curvature = True
        self._impose(constraints)
        return im.reshape(self.expression(bound), shape)

    def _impose(self, constraints: list[cp.Constraint]) -> None:
        for constraint in constraints:
            self._indicated.append(self._constraint(constraint))

    def _constraint(self, constraint: cp.Constraint) -> Any:
        name = type(constraint).__name__
        if name in EXPANDED:
            main, others = expanded(constraint)
            self._subject_to(cp.Constant(0.0), others, ())
            return self._constraint(main)
        if name not in CONSTRAINTS:
            raise UnsupportedError(f"the constraint {name} is not supported")
        args = (
            [*constraint.args, constraint.alpha]
            if hasattr(constraint, "alpha")
            else constraint.args
        )
        return CONSTRAINTS[name](constraint, *map(self.expression, args))


def _is_opaque(node: Any) -> bool:
    """What a walk does not enter: a constant, an indicator's constraint, a partial problem."""
    return not isinstance(node, cp.Expression) or node.is_constant()


def _is_shared(constant: cp.Constant) -> bool:
    """Whether its value may be the user's own array."""
    return bool(constant.shape) and (_SHARES_ARRAYS or sp.issparse(constant.value))


def _unpromoted(node: cp.Expression) -> cp.Expression:
    """A scalar that CVXPY has spread over an array, so that it stays one weight."""
    return node.args[0] if type(node).__name__ == "Promote" else node


def _is_set(attribute: Any) -> bool:
    """An attribute is a truth value of any type, or a list of places or of bounds."""
    return bool(
        attribute.size if isinstance(attribute, np.ndarray) and attribute.ndim else attribute
    )


def _entries(node: cp.Variable, given: Any) -> Any:
    """CVXPY reads a list as one of entries, or, before it had this method, as one of axes."""
    is_by_entry = hasattr(node, "_discrete_numpy_index") or np.isscalar(given)
    return given if is_by_entry else tuple(given)


def _miss(value: Any, sign: int) -> float:
    """How far the entries are from having this sign."""
    below = -stored(value).min(initial=0.0) if sign & NONNEG else 0.0
    above = stored(value).max(initial=0.0) if sign & NONPOS else 0.0
    return 0.0 if math.isnan(below + above) else max(below, above)  # NaN is refused as a value


def _clamped(value: Any, sign: int) -> Any:
    value = value.copy() if value.shape else np.array(value)
    lowest, highest = 0.0 if sign & NONNEG else -np.inf, 0.0 if sign & NONPOS else np.inf
    np.clip(stored(value), lowest, highest, out=stored(value))
    return value
