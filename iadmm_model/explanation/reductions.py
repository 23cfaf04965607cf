"""The section on what lowering has found in a model, whichever way that was written."""

from __future__ import annotations

from iadmm_backends.operators.outer_products import FormedOuterProducts, OuterProducts
from iadmm_model.explanation.facts import Facts
from iadmm_model.explanation.notation import Line, Section, line, of
from iadmm_model.expressions.products import MatMul

_MOST_LINES = 4  # of one kind


def reductions_section(facts: Facts) -> Section | None:
    kinds = _helpers(facts), _stand_ins(facts), _rank_one(facts), _parts(facts)
    lines = []
    for own in kinds:
        lines += own[:_MOST_LINES]
        if (more := len(own) - _MOST_LINES) > 0:
            lines.append(line("", f"and {more:,} more"))
    return Section("Reductions", lines) if lines else None


def _helpers(facts: Facts) -> list[Line]:
    pairs = enumerate(facts.model.helpers.items())
    return [line("" if k else "substituted", of(x), " stands for ", of(e)) for k, (x, e) in pairs]


def _stand_ins(facts: Facts) -> list[Line]:
    why = " has a variable of its own, which keeps the matrix sparse"
    pairs = enumerate(facts.model.lowering.forms.stand_ins)
    return [line("" if k else "factored", of(own.operand), why) for k, own in pairs]


def _rank_one(facts: Facts) -> list[Line]:
    forms, kinds = facts.model.lowering.forms, (OuterProducts, FormedOuterProducts)
    products = [node for node in forms.nodes() if type(node) is MatMul]
    found = [x for x in products if any(isinstance(b[2], kinds) for b in forms.of(x).linear.blocks)]
    what = " is a weighted sum of outer products"
    return [line("" if k else "rank one", of(x), what) for k, x in enumerate(found)]


def _parts(facts: Facts) -> list[Line]:
    component = facts.component
    if not (parts := component.by_parts.parts(component.composite, facts.options)):
        return []
    count, width = parts.columns.shape
    text = (
        f"{count:,} independent parts of {width:,} variables share one matrix, and are solved as a "
        "batch. The split below takes over if that fails."
    )
    return [line("batch", text)]
