import pytest

import iadmm_model as im
from problems import random_models
from tests.model.catalogue import FUNCTIONS, example


def test_the_generator_writes_every_atom():
    class Spy:
        def __getattr__(self, name):
            used.add(name)
            return getattr(im, name)

    used = set()
    for seed in range(400):
        random_models.build(Spy(), seed)
    atoms = {name for name in FUNCTIONS if not example(name, im.Variable(4)).is_affine()}
    # CVXPY only approximates these, so it is no reference.
    atoms -= {"quantum_rel_entr", "quantum_cond_entr", "log_normcdf", "loggamma"}
    assert atoms - used == {"box", "norm2"}  # written as constraints, and as `norm`


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_random_models_agree_with_cvxpy(first, either_path):
    faults = {seed: random_models.check(seed) for seed in range(first, first + 20)}
    assert not {seed: fault for seed, fault in faults.items() if fault}
    assert list(faults.values()).count("") >= 15


def test_a_re_solve_that_stalls_starts_again_cold():
    assert random_models.check(610) == ""
