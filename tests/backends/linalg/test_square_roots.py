"""A root keeps the structure of a large scaling, and is still its root."""

import numpy as np
import pytest

from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.square_roots import Root


def blocks(rng, groups):
    factors = rng.normal(size=(groups, 3, 3))
    return SmallBlocks(factors @ factors.mT + 0.1 * np.eye(3))


def updated(rng, groups):
    plus, minus = rng.normal(size=(groups, 9)), rng.uniform(-0.3, 0.3, (groups, 9))
    return Structured(rng.uniform(1, 5, 9 * groups), *map(LowRank.of_rows, (plus, minus)))


@pytest.mark.parametrize("inverts", [False, True])
@pytest.mark.parametrize("groups", [2, 50])
@pytest.mark.parametrize("make", [blocks, updated])
def test_it_multiplies_to_the_scaling_or_its_inverse(make, groups, inverts, rng):
    H = make(rng, groups)
    root, v = Root(H, inverts), rng.normal(size=H.size)
    R, wanted = root.of_rows(np.eye(H.size)), H.to_dense()
    np.testing.assert_allclose(R @ R.T, np.linalg.inv(wanted) if inverts else wanted, atol=1e-10)
    np.testing.assert_allclose((root.inward(v), root.outward(v)), (v @ R, R @ v), atol=1e-10)
    assert isinstance(root.R, np.ndarray) == (groups == 2)
