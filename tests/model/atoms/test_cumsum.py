import numpy as np
import pytest

import iadmm_model as im
from iadmm_model.atoms.cumsum import Cumsum


@pytest.mark.parametrize("shape", [(2, 30), (40, 30), (400, 4)])
def test_running_sums_of_many_rows(rng, shape):
    """Their triangle is written out only while it is small or thin."""
    X, wanted = im.Variable(shape), rng.standard_normal(shape)
    sums = im.cumsum(X, axis=1)
    assert isinstance(sums, Cumsum) == (shape == (40, 30))
    im.Problem(im.Minimize(im.sum(im.abs(sums - wanted)))).solve()
    assert X.value == pytest.approx(np.diff(wanted, axis=1, prepend=0), abs=1e-6)
