"""An account of how a model is split, and of the method that solves it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from iadmm_backends.problem.options import Options
from iadmm_model.errors import UnsupportedError
from iadmm_model.explanation import method, split
from iadmm_model.explanation.facts import Facts, largest_first
from iadmm_model.explanation.notation import Section, as_latex, as_text, line, listed
from iadmm_model.explanation.reductions import reductions_section
from iadmm_model.explanation.script import Script
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.objective import Objective
from iadmm_model.expressions.traversal import postorder
from iadmm_model.lowering.model import Model

_OTHER_PARTS = 3  # that are named


class Explanation:
    """The result of `Problem.explain`: how a model is split into `f(y) + g(z)`, and why.

    It prints as plain text, and a notebook typesets it. Of a model with independent parts, it
    describes the largest.

    Attributes
    ----------
    method : str
        "IADMM" or "PPPM".
    route : str
        "primal" or "dual".
    sigma_g : float
        A lower bound on the strong convexity of `g`, in your units. It is zero for PPPM.
    f, g : list of str
        Each block's terms. On the dual route, a block is their conjugate.
    reason : str
        Why this method.
    lost : dict
        From each other split that was weighed to why it lost.
    W, V : ndarray
        The diagonal weights in the steps, which come from equilibration.

    Examples
    --------
    >>> x = im.Variable(2, name="x")
    >>> account = im.Problem(im.Minimize(im.sum_squares(x) + im.norm1(x[0] - x[1]))).explain()
    >>> account.method, account.f, account.g
    ('IADMM', ['norm1(x[0] - x[1])'], ['sum_squares(x)'])
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        opening: Sequence[Section] = (),
        search: Section | None = None,
    ) -> None:
        largest, *others = largest_first(model)
        facts = Facts(model, options, largest)
        plan = facts.plan
        self.method, self.route, self.sigma_g = plan.method, plan.route, float(plan.sigma_g)
        self.reason, self.W, self.V = plan.reason, plan.row_weights, plan.z_weights
        self.f, self.g = ([entry.text for entry in facts.terms(block)] for block in "fg")
        self.lost = dict(plan.lost)
        self._script = None if search else Script(facts)
        self._taken = _names(model)
        self._summary = [
            *opening,
            *([search] if search else []),
            *([_cliques_section(model)] if model.lowering.decomposed else []),
            *([_parts_section(model, options, others)] if others else []),
            *filter(None, [reductions_section(facts)]),
            split.split_section(facts, self._taken),
            method.reason_section(facts),
        ]
        self._details = [
            method.rivals_section(facts),
            split.prox_section(facts),
            method.steps_section(facts),
            method.guarantee_section(facts),
            method.alternatives_section(facts),
        ]

    def summary(self) -> str:
        """The model, the split and the reason, without the steps and the guarantee."""
        return as_text(self._summary, self._taken)

    def latex(self) -> str:
        """The whole account as one display formula, for amsmath with amssymb, MathJax or KaTeX."""
        return as_latex(self._summary + self._details, self._taken)

    def code(self) -> str:
        """A commented numpy script whose `solve` runs this split on the arguments in `data()`.

        It covers the seven core atoms. A term whose prox it cannot write is an `UnsupportedError`.
        """
        return self._written()[0]

    def data(self) -> dict[str, Any]:
        """The arguments of that `solve`: copies of the model's data, with dense matrices."""
        return self._written()[1]

    def _written(self) -> tuple[str, dict[str, Any]]:
        if not self._script:
            raise UnsupportedError("a script runs one convex solve, and this model has integers")
        return self._script.written()

    def __repr__(self) -> str:
        return as_text(self._summary + self._details, self._taken)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"


def explain(
    objective: Objective,
    constraints: list[Constraint],
    model: Model,
    options: Options,
    search: Section | None = None,
) -> Explanation:
    """`search` describes the branch and bound of a model with integers."""
    return Explanation(model, options, [split.model_section(objective, constraints)], search)


def _names(model: Model) -> set[str]:
    roots = [model.objective, *(arg for c in model.lowering.readers for arg in c.args)]
    return {str(node) for node in postorder(roots) if not node.args}


def _cliques_section(model: Model) -> Section:
    lines, decomposed = [], model.lowering.decomposed
    for X, tree in decomposed[:_OTHER_PARTS]:
        how = f", of order {tree.order:,}, is semidefinite by {tree.sizes.size:,} cliques"
        lines.append(line("", *listed([X]), f"{how} of order at most {tree.sizes.max():,}."))
    if (more := len(decomposed) - len(lines)) > 0:
        lines.append(line("", f"So are {more:,} more matrices."))
    lines.append(line("", "A whole value or dual value is completed when it is read."))
    return Section("Chordal decomposition", lines)


def _parts_section(model: Model, options: Options, others: list[int]) -> Section:
    lines = [line("", f"There are {len(others) + 1:,}, solved in turn. Below is the largest.")]
    for k in others[:_OTHER_PARTS]:
        component = model.components[k]
        plan, unknowns = component.solver.plan(options), listed(list(component.columns.spans))
        lines.append(line("", f"{plan.method} on the {plan.route} solves for ", *unknowns, "."))
    return Section("Independent parts", lines)
