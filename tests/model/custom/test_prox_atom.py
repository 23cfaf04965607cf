"""Atoms from a user's value and prox."""

import numpy as np
import pytest

import iadmm_model as im

rng = np.random.default_rng(0)
A, d = rng.standard_normal((20, 5)), rng.standard_normal(20)


def soft(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


def shrink(v, step):
    return v * max(1 - step / max(np.linalg.norm(v), 1e-300), 0)


def shrink_jacobian(v, step):
    length = np.linalg.norm(v)
    return (1 - step / length, step / length**3, v) if length > step else 0.0


def l1(v):
    return np.abs(v).sum()


TWINS = {
    "by entry": (im.prox_atom(np.abs, soft, elementwise=True), im.abs),
    "whole": (im.prox_atom(l1, soft, jacobian=lambda v, step: np.abs(v) > step), im.norm1),
    "estimated Jacobian": (im.prox_atom(np.linalg.norm, shrink), im.norm2),
    "low rank": (im.prox_atom(np.linalg.norm, shrink, jacobian=shrink_jacobian), im.norm2),
}


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("role", ["loss", "penalty", "twice", "constraint"])
def test_solves_agree_with_the_built_in_atom(name, role):
    im.check_atom(TWINS[name][0])
    values = []
    for f in TWINS[name]:
        x, u = im.Variable(5), im.Variable(5)
        fit = im.sum_squares(A @ x - d)
        objective, constraints = {
            "loss": (im.sum(f(A @ x - d)) + im.sum_squares(x), []),
            "penalty": (fit + 3 * im.sum(f(x)), []),
            "twice": (im.sum_squares(A @ (x + u) - d) + im.sum(3 * f(x) + 4 * f(u - 1)), []),
            "constraint": (fit, [im.sum(f(x)) <= 0.2]),
        }[role]
        values.append(im.Problem(im.Minimize(objective), constraints).solve())
    assert values[0] == pytest.approx(values[1], rel=2e-6)


@pytest.mark.parametrize("as_constraint", [False, True])
def test_a_projection_makes_a_set(as_constraint):
    def project(V, step):
        values, vectors = np.linalg.eigh(0.5 * (V + V.T))
        return vectors * np.maximum(values, 0) @ vectors.T

    psd, X = im.prox_atom(None, project, name="psd"), im.Variable((3, 3))
    im.check_atom(psd, (3, 3))
    given = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    objective = im.sum_squares(X - given) + (0 if as_constraint else psd(X))
    constraints = [im.diag(X) == 1] + [psd(X) <= 0] * as_constraint
    value = im.Problem(im.Minimize(objective), constraints).solve()
    # Higham's example of a nearest correlation matrix.
    assert X.value[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)
    assert value == pytest.approx(0.5278**2, abs=1e-4)


def test_declarations_steer_the_rules_and_the_method():
    def halved(v, step):
        return v / (1 + step)

    x = im.Variable(5)
    atom = im.prox_atom(lambda v: v @ v / 2, halved, strong_convexity=1, smoothness=1)
    assert im.Problem(im.Minimize(atom(A @ x - d) + im.norm1(x))).explain().route == "dual"
    assert im.Problem(im.Minimize(im.norm1(A @ x - d) + 2 * atom(x))).explain().sigma_g == 2
    assert not atom(im.abs(x)).is_dcp()
    rising = im.prox_atom(np.sum, lambda v, step: v - step, monotone="increasing")
    im.check_atom(rising)
    assert rising(im.abs(x)).is_convex()


@pytest.mark.parametrize(
    ("value", "prox", "keywords", "message"),
    [
        (l1, lambda v, step: soft(v, 1.0), {}, "does not minimise"),
        (l1, lambda v, step: v[:2], {}, r"shape \(5,\)"),
        (np.abs, soft, {}, "one real number"),
        (l1, lambda v, step: v * np.nan, {}, "NaN"),
        (l1, soft, {"jacobian": lambda v, step: 1.0}, "Jacobian"),
        (l1, soft, {"strong_convexity": 1}, "too large"),
        (l1, soft, {"smoothness": 1}, "too small"),
        (l1, soft, {"monotone": "increasing"}, "declared increasing"),
        (lambda v: l1(v) - 1, soft, {"nonneg": True}, "declared nonnegative"),
    ],
)
def test_check_atom_finds_the_fault(value, prox, keywords, message):
    with pytest.raises(ValueError, match=message):
        im.check_atom(im.prox_atom(value, prox, **keywords))


@pytest.mark.parametrize(
    "keywords",
    [
        {"prox": "soft"},
        {"name": 3},
        {"strong_convexity": -1},
        {"smoothness": np.nan},
        {"monotone": "up"},
    ],
)
def test_a_bad_argument_is_named(keywords):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        im.prox_atom(**{"value": l1, "prox": soft} | keywords)


def test_a_prox_may_write_to_its_argument():
    def in_place(v, step):
        v[:] = soft(v, step)
        return v

    v = np.array([3.0, -0.5])
    assert im.prox_atom(l1, in_place).prox(v).tolist() == [2, 0] and v.tolist() == [3, -0.5]
