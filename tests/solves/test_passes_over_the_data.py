"""Working sets and compression leave the answer as it is, so these tests count what they save."""

import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.operators.dense import Dense
from problems import synthetic

# The shape of the data, the loss, the penalty, and the most passes over all of the data.
CASES = {
    "working set, squares": ((110, 3000), im.sum_squares, im.norm1, 10),
    "working set, huber": ((100, 3000), lambda e: im.sum(im.huber(e)), im.norm1, 10),
    "compression, l1": ((20_000, 40), im.sum_squares, im.norm1, 7),
    "compression, max norm": ((20_000, 40), im.sum_squares, im.norm_inf, 7),
    "working set of rows, l1": ((110_000, 20), im.norm1, None, 12),
    "working set of rows, quantile": ((110_000, 20), lambda e: im.quantile_loss(e, 0.7), None, 12),
}


@pytest.fixture
def sizes(monkeypatch):
    """The size of the dense matrix in each product and each Gram matrix."""
    seen = []

    def counted(method):
        def call(self, *arguments):
            seen.append(self.shape[0] * self.shape[1])
            return method(self, *arguments)

        return call

    for name in ("matvec", "rmatvec", "matmat", "gram"):
        monkeypatch.setattr(Dense, name, counted(getattr(Dense, name)))
    return seen


@pytest.mark.parametrize("name", CASES)
def test_few_passes_over_all_of_the_data(name, sizes):
    shape, loss, penalty, budget = CASES[name]
    A, b = synthetic.regression(*shape)

    def value_and_passes(**options):
        sizes.clear()
        x = im.Variable(shape[1])
        cost = loss(A @ x - b) + (0.1 * np.abs(A.T @ b).max() * penalty(x) if penalty else 0)
        problem = im.Problem(im.Minimize(cost))
        problem.solve(**options)
        assert problem.status == "optimal"
        return problem.value, sum(size > 0.7 * A.size for size in sizes)

    value, passes = value_and_passes()
    plain_value, plain_passes = value_and_passes(working_set=False)
    assert value == pytest.approx(plain_value, rel=2e-6)
    assert 0 < passes <= budget < plain_passes
