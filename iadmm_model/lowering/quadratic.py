"""The quadratic forms of an objective, as one matrix `P`."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.atoms.quad_form import QuadForm
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.forms import BadData, Forms
from iadmm_model.lowering.linear import SMALL, Block, Linear, added
from iadmm_model.lowering.terms import Stack, Term


class Quadratic(Stack):
    def __init__(self, terms: list[Term], columns: Columns, forms: Forms) -> None:
        super().__init__(terms, columns)
        self._forms = forms
        self._weights = np.concatenate([term.weights for term in terms])
        self._inputs: list[object] = []
        self._weighted = b""
        self.middle = Linear(0)
        self.P: Operator | None = None
        self._tested: dict[Term, tuple[object, bool]] = {}
        self.doubtful: list[Term] = []
        """The terms whose matrix is slightly indefinite."""

    def update(self, slopes: Vector) -> None:
        """Keep `P`, the very object, unless a matrix, a coefficient or a weight has changed."""
        weights = slopes[self._weights]
        inputs = [self.linear, *(term.settings[0].offset for term in self.terms)]
        if weights.tobytes() == self._weighted and list(map(id, inputs)) == list(
            map(id, self._inputs)
        ):
            return
        self._inputs, self._weighted = inputs, weights.tobytes()
        if self.linear.rows is not None:
            raise BadData(self.terms[0].source)  # an operand no longer just picks entries
        blocks, self.doubtful = [], []
        for term, weight in zip(self.terms, weights.tolist(), strict=True):
            if weight:
                try:
                    matrix = self._forms.operator(term.atom.args[1], term.settings[0].offset)
                except BadData:
                    raise BadData(term.source) from None
                if self._is_in_doubt(term):
                    self.doubtful.append(term)
                blocks.append(Block(term.start, term.start, matrix, 2.0 * weight))
        self.middle = Linear(self.size, blocks=blocks)
        self.P = self._assembled(blocks) if blocks else None

    def _is_in_doubt(self, term: Term) -> bool:
        matrix = term.settings[0].offset
        if term not in self._tested or self._tested[term][0] is not matrix:
            assert isinstance(term.atom, QuadForm)
            self._tested[term] = matrix, term.atom.is_in_doubt(matrix)
        return self._tested[term][1]

    def _assembled(self, blocks: list[Block]) -> Operator:
        width = self.columns.width
        P = added([self._placed(block) for block in blocks]).operator(width)
        return compact(P) if P.is_sparse else P

    def _placed(self, block: Block) -> Linear:
        width, matrix = self.columns.width, block.matrix
        picked = self.linear.take(np.arange(block.row, block.row + matrix.shape[0]))
        at, stretch, span = picked.columns, picked.values, picked.span()
        if span and (stretch == stretch[0]).all():
            scale = block.scale * float(stretch[0]) ** 2
            return Linear(width, blocks=[Block(span.start, span.start, matrix, scale)])
        if span and matrix.explicit and not isinstance(matrix, Sparse):
            stretched = matrix.scaled(stretch, stretch)
            return Linear(width, blocks=[Block(span.start, span.start, stretched, block.scale)])
        if matrix.explicit and (isinstance(matrix, Sparse) or matrix.cost <= 25 * SMALL):
            rows, columns, values = matrix.nonzeros()
            values = block.scale * values * (stretch[rows] * stretch[columns])
            return Linear(width, at[rows], at[columns], values)
        picker = picked.operator(width)
        whole = Product(picker.T, Product(matrix, picker))
        return Linear(width, blocks=[Block(0, 0, whole, block.scale)])

    def centred(self) -> tuple[Vector | None, Vector | float, float]:
        """The point where the operands vanish, or come nearest to that, and what their offsets
        then add to `q` and to the constant. Multiplying them out would lose digits."""
        if not self.offset.any():
            return None, 0.0, 0.0
        self.require(np.isfinite(self.offset))
        linear, anchor = self.linear, np.zeros(self.columns.width)
        reads = linear.values != 0
        anchor[linear.columns[reads]] = 0.0 - self.offset[reads] / linear.values[reads]
        left = self.offset + linear.values * anchor[linear.columns]
        if not left.any():
            return anchor, 0.0, 0.0
        gradient = self.middle.transposed_times(left, self.size)
        slopes = linear.transposed_times(gradient, self.columns.width)
        return anchor, slopes, 0.5 * gradient.dot(left) - slopes.dot(anchor)
