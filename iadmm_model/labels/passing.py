"""As an expression is written, aligns its operands and gives it the labels of its axes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from iadmm_model.atoms.atom import Atom
from iadmm_model.expressions.alignment import reordered
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.labels import Labels, alignment, two_orders
from iadmm_model.labels.wiring import Group, Joined, Picked, Place, Wiring, wiring

_is_off = ContextVar("labels are ignored", default=False)


@contextmanager
def by_position() -> Iterator[None]:
    """For lowering, whose expressions pair entries that are already aligned."""
    token = _is_off.set(True)
    try:
        yield
    finally:
        _is_off.reset(token)


@operation
def pass_labels(node: Expression) -> None:
    node.labels = None
    if _is_off.get():
        return
    wires = wiring(node)
    operands = list(wires.operands)
    if not any(x.labels for x in operands):
        return
    for group in wires.consumed:
        _met(node, wires, operands, group)
    axes = tuple(_of_result(node, wires, operands, source) for source in wires.axes)
    node.labels = axes if any(axes) else None
    if moved := {
        old: new for old, new in zip(wires.operands, operands, strict=True) if old is not new
    }:
        node.args = tuple(operands)
        if isinstance(node, Atom):
            node.settings = tuple(moved.get(setting, setting) for setting in node.settings)


def _at(operands: list[Expression], place: Place) -> Labels | None:
    axes = operands[place[0]].labels
    return axes[place[1]] if axes else None


def _of_result(
    node: Expression,
    wires: Wiring,
    operands: list[Expression],
    source: Group | Picked | Joined | None,
) -> Labels | None:
    if isinstance(source, Picked):
        labels = _at(operands, source.place)
        return labels.take(source.positions) if labels else None
    if isinstance(source, Joined):
        return _end_to_end([_at(operands, place) for place in source.places])
    return _met(node, wires, operands, source) if source else None


def _end_to_end(parts: list[Labels | None]) -> Labels | None:
    """Slices of one axis have none when they are joined, since that is how a cycle is shifted."""
    known = [own for own in parts if own and own.index is not None and not own.is_position]
    if len(known) < len(parts) or len({id(own.source or own) for own in known}) < len(parts):
        return None
    first = known[0]
    index = first.index.append([own.index for own in known[1:]])
    is_named = all(own.dim == first.dim for own in known)
    return replace(first, index=index, views={}, source=None) if is_named else Labels(index)


def _met(
    node: Expression, wires: Wiring, operands: list[Expression], group: Group
) -> Labels | None:
    """The labels of a group. Data is put in the order of the first operand with variables."""
    found = [(place, labels) for place in group if (labels := _at(operands, place))]
    if not found:
        return None
    found.sort(key=lambda pair: operands[pair[0][0]].is_constant())
    # An unlabelled operand would take whichever order came first, unless `coords` have set one.
    aligns = wires.aligns and len(found) == len(group)
    lead = found[0][1]
    for (k, axis), labels in found[1:]:
        if (places := alignment(lead, labels, node, wires.is_square)) is not None:
            is_data = operands[k].is_constant() and not operands[found[0][0][0]].is_constant()
            if not (aligns or (wires.aligns and lead.is_declared and is_data)):
                raise two_orders(lead, labels, node)
            operands[k] = reordered(operands[k], axis, places, lead)
        elif labels.index is not None and (
            lead.index is None or (lead.is_position and not labels.is_position)
        ):
            lead = labels
    return lead
