"""The sections that state the model and its split."""

from __future__ import annotations

from typing import Any

from iadmm_model.explanation.facts import Entry, Facts, summands
from iadmm_model.explanation.notation import Line, Math, Piece, Section, line, listed, of
from iadmm_model.explanation.proxes import CHAIN, SIMPLEX, prox_of
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.objective import Objective
from iadmm_model.expressions.sums import Sum, scale
from iadmm_model.expressions.traversal import postorder
from iadmm_model.lowering.chains import Chains
from iadmm_model.lowering.stand_in import StandIn
from iadmm_model.lowering.terms import EPIGRAPH, Term

_MOST_LINES = 4  # of one kind

_SLACKED = ("the variables of the spectral functions; each other one is a multiple of its row",)


def model_section(sense: Objective, constraints: list[Constraint]) -> Section:
    terms = summands(sense.expr)
    objective: list[Piece] = [of(terms[0])]
    for term in terms[1:6]:
        if type(term) is Sum and len(term.args) == 1 and (weight := term.weights[0]) < 0:
            positive = term.args[0] if weight == -1 else scale(-weight, term.args[0])
            objective += [" ", Math("- #0", None, positive)]
        else:
            objective += [" ", Math("+ #0", r"+\ #0", term)]
    if len(terms) > 6:
        objective.append(f" and {len(terms) - 6:,} more terms")
    lines = [line(type(sense).__name__.lower(), *objective)]
    shown = constraints if len(constraints) <= _MOST_LINES else constraints[: _MOST_LINES - 1]
    lines += [line("" if k else "subject to", of(c)) for k, c in enumerate(shown)]
    if len(shown) < len(constraints):
        lines.append(line("", f"and {len(constraints) - len(shown):,} more constraints"))
    nodes = postorder([sense.expr, *(arg for c in constraints for arg in c.args)])
    if variables := [node for node in nodes if isinstance(node, Variable)]:
        lines.append(line("over", *listed([_sized(x, x.shape) for x in variables], 6)))
        lines += _label_lines(variables)
    return Section("Model", lines)


def _label_lines(variables: list[Variable]) -> list[Line]:
    """One for each index in the variables' `coords`, with the variables that share it."""
    users: dict[tuple[str, str], dict[Variable, None]] = {}
    for x in variables:
        for own in x.labels or ():
            if own and own.index is not None:
                name = "" if own.name is None else f"{own.name} "
                users.setdefault((name, str(own)), {})[x] = None
    return [
        line("" if k else "labels", of(name + labels), " for ", *listed(list(own)))
        for k, ((name, labels), own) in enumerate(list(users.items())[: 2 * _MOST_LINES])
    ]


def split_section(facts: Facts, taken: set[str]) -> Section:
    plan, composite = facts.plan, facts.component.composite
    statement = (
        Math("$f($y) + $g($z)"),
        " subject to ",
        Math("$B$y + $C$z = $b", "$B $y + $C $z = $b"),
    )
    lines = [line("minimize", *statement)]
    unknowns = listed([_unknown(facts, x) for x in facts.unknowns], 4)
    size, width = plan.row_weights.size, plan.z_weights.size
    if facts.is_dual:
        lines += [
            line(_sized(Math("$y"), (size,)), "a subgradient of the terms on ", *unknowns),
            line(_sized(Math("$z"), (width,)), "the gradient of the loss at ", *_rows(facts)),
            line(Math("$B, $b"), Math("$B = I"), " and ", Math("$b = 0")),
            line(_sized(Math("$C"), (size, width)), "the transpose of the matrix inside the loss"),
            line(Math("lambda", r"\lambda"), "the multiplier, which tends to minus ", *unknowns),
        ]
    else:
        rows = _rows(facts)
        if plan.projects:
            rows = ["a copy of ", Math("$z"), ", which step 1 projects on ", *rows]
        if plan.lifted:
            copies = int((~composite.r.free).sum())
            what = "" if copies == width else f"{copies:,} entries of "
            rows += [", then " * bool(rows) + f"a copy of {what}", Math("$z")]
        lines.append(line(_sized(Math("$y"), (size,)), *(rows or ["empty"])))
        lines.append(line(_sized(Math("$z"), (width,)), *(_SLACKED if plan.slacks else unknowns)))
        if size:
            rule = Math("$y = $C$z - $b", "$y = $C $z - $b"), ", so ", Math("$B = -I")
            lines.append(line(_sized(Math("$C"), (size, width)), "such that ", *rule))
    for block, argument in ("fy", "gz"):
        lines += _block(facts, block, Math(f"${block}(${argument})"))
    if taken & set("fgyzBCb"):
        lines.append(line("", "(A tilde sets a letter of the method apart from a name of yours.)"))
    return Section(f"Split: {plan.method} on the {plan.route}", lines)


def prox_section(facts: Facts) -> Section:
    """One line for each kind of term."""
    kinds: dict[str, list[Entry]] = {}
    for entry in facts.entries:
        kinds.setdefault(entry.record.oracle, []).append(entry)
    lines = []
    for name, entries in list(kinds.items())[: 3 * _MOST_LINES]:
        prox, title = prox_of(entries[0].record), _outer_title(entries[0].written)
        if name == "box" and (sets := facts.component.placement.sets):
            prox = CHAIN if isinstance(sets, Chains) else SIMPLEX
        is_alias = title not in (name, "sum", "") and entries[0].record.weight is not None
        label = Math("#0 (#1)", r"#0\ (#1)", name, title) if is_alias else of(name)
        lines.append(line(label, *prox))
    if facts.is_dual:
        identity = Math("v - s * prox(v / s, 1 / s)", r"v - s\,\mathrm{prox}_{1/s}(v / s)")
        lines.append(line("a conjugate", identity, ", by Moreau's identity"))
    return Section("Prox of s times each kind of term, at v", lines or [line("", "none")])


def _outer_title(x: Any) -> str:
    """The function that the user called, such as `hinge` around `pos`."""
    while isinstance(x, Expression) and x.args and not hasattr(x, "title"):
        x = next((arg for arg in x.args if not arg.is_constant()), None)
    return getattr(x, "title", "")


def _block(facts: Facts, block: str, label: Piece) -> list[Line]:
    kinds: dict[str, list[Entry]] = {}
    for entry in facts.terms(block):
        kinds.setdefault(entry.record.oracle, []).append(entry)
    rows = [listed([e.shown for e in entries], 5) for entries in kinds.values()]
    if len(rows) > 2 * _MOST_LINES:
        rows[2 * _MOST_LINES - 1 :] = [
            [f"and {len(rows) - 2 * _MOST_LINES + 1} more kinds of term"]
        ]
    rows = rows or [[Math("0")]]
    if facts.is_dual:
        rows = [["the conjugate of ", *rows[0]], *(["plus ", *row] for row in rows[1:])]
    return [line("" if k else label, *row) for k, row in enumerate(rows)]


def _rows(facts: Facts) -> list[Piece]:
    parts: list[Any] = []
    for terms, size, is_whole in facts.rows:
        if terms is None:
            rows = "row" if size == 1 else "rows"
            parts.append(Math(f"#0 constraint {rows}", rf"#0 \text{{ constraint {rows}}}", size))
        elif is_whole:
            parts += map(_operand, terms)
        else:
            parts += [Math("part of #0", r"\text{part of } #0", _operand(t)) for t in terms]
    return listed(parts, 4)


def _operand(term: Term) -> Any:
    if term.role != EPIGRAPH:
        return term.operand
    return Math(
        "#0 with a bound on its #1",
        r"#0 \text{ with a bound on its } #1",
        term.atom.operand,
        term.atom.title,
    )


def _unknown(facts: Facts, x: Expression) -> Any:
    if facts.model.is_declared(x) or not x.args:
        return x
    named = x.operand if isinstance(x, StandIn) else x
    return Math("a variable for #0", r"\text{a variable for } #0", named)


def _sized(name: Any, shape: tuple[int, ...]) -> Math:
    text, latex = (joint.join(map(str, shape)) for joint in (" x ", r" \times "))
    return Math(f"#0 ({text or 'scalar'})", rf"#0 \in \mathbb{{R}}^{{{latex}}}", name)
