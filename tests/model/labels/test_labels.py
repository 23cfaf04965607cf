"""Labelled data gives the answer that its labels mean, or a ValueError."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import iadmm_model as im

NAMES, ROWS = pd.Index(list("abcd")), pd.Index(list("uvwxyz"))
INDEXES = {
    "text": NAMES,
    "default": pd.RangeIndex(4),
    "dates": pd.date_range("2024-01-01", periods=4, tz="UTC"),
    "levels": pd.MultiIndex.from_product([list("pq"), [1, 2]], names=["site", "unit"]),
}
S = pd.Series([1.0, 2, 4, 8], NAMES)
BACK = S.iloc[::-1]


def near(x, target):
    return im.sum_squares(x - target)


def with_bounds(d):
    x = im.Variable(4, bounds=(d.s, d.t + 3))
    return d.u @ x, []


def with_a_matrix(d):
    X = im.Variable((6, 4))
    return im.vdot(d.A, X) + im.sum_squares(X), [im.sum(X, axis=0) == d.s, X.T @ d.y <= d.t]


def with_a_covariance(d):
    X = im.Variable((4, 4), PSD=True)
    return im.trace(d.P @ X), [im.diag(X) >= d.s]


def in_two_variables(d):
    z = im.Variable(4)
    return d.s @ d.x + near(z, d.t), [d.x >= 2 * z]


def with_a_perspective(d):
    scale = im.Variable(nonneg=True)
    return im.perspective(near(d.x, d.s), scale) + d.t @ d.x, [scale == 2]


def with_a_support(d):
    z = im.Variable(4)
    return im.suppfunc(z, [z >= 0, z <= d.s])(d.x), [d.x >= d.t]


MODELS = {
    "a perspective": with_a_perspective,
    "a support": with_a_support,
    "prices": lambda d: (d.s @ d.x, [d.x >= d.t]),
    "a fit": lambda d: (near(d.A @ d.x, d.y), []),
    "weights": lambda d: (d.w @ im.huber(d.y - d.A @ d.x) + d.s @ im.abs(d.x), []),
    "a transpose": lambda d: (near(d.x @ im.Constant(d.A).T, d.y), []),
    "a quotient": lambda d: (im.sum_squares((d.x - d.s) / d.t - d.u) + im.sum(d.x), []),
    "risk": lambda d: (im.quad_form(d.x - d.s, d.P) + im.sum(d.x), []),
    "wrapped": lambda d: (im.quad_form(d.x, im.psd_wrap(d.P)) - d.s @ d.x, []),
    "bilinear": lambda d: (d.x @ d.P @ d.x - d.s @ d.x, []),
    "matrix_frac": lambda d: (im.matrix_frac(d.x, d.P) - d.s @ d.x, []),
    "minimum": lambda d: (near(d.x, d.s) - im.sum(im.minimum(d.x, d.t)), []),
    "maximum": lambda d: (im.sum(im.maximum(d.x, d.s, d.t)) - im.sum(d.x) / 2, []),
    "kinks": lambda d: (
        im.sum(im.maximum(im.multiply(d.s, d.x), im.multiply(-d.t, d.x))) + near(d.x, 2),
        [],
    ),
    "box": lambda d: (im.box(d.x, d.s, d.t + 3) + im.sum_squares(d.x), []),
    "entropy": lambda d: (im.sum(im.kl_div(d.x, d.s)) + d.t @ d.x, []),
    "a base": lambda d: (im.sum((d.s + 1) ** d.x) - d.t @ d.x, []),
    "geo_mean": lambda d: (-im.geo_mean(d.x, d.s), [d.t @ d.x <= 1]),
    "cox": lambda d: (im.cox_loss(d.A @ d.x, d.w, d.y > 1.2) + im.sum_squares(d.x), []),
    "groups": lambda d: (im.group_norm(d.x, d.s > d.middle) + near(d.x, d.t), []),
    "a mask": lambda d: (near(d.x, d.t), [d.x[d.s > d.middle] == 0]),
    "stacked": lambda d: (
        im.sum_squares(im.vstack([d.x - d.s, im.Constant(d.t)]).sum(0) - 1),
        [d.x >= 1],
    ),
    "einsum": lambda d: (near(im.einsum("ij,j->i", d.A, d.x), d.y), []),
    "cumsum": lambda d: (near(im.cumsum(im.vstack([d.x - d.s] * 2))[1], d.t), [d.x <= 2]),
    "a cone": lambda d: (im.sum(d.x), [im.ExpCone(d.s, d.t, d.x)]),
    "a Parameter": lambda d: (d.s @ d.x, [d.x >= im.Parameter(4, value=d.t)]),
    "bounds": with_bounds,
    "a matrix": with_a_matrix,
    "a covariance": with_a_covariance,
    "two variables": in_two_variables,
}


class Data:
    """Each input is shuffled with this chance, along each axis on its own, or all in one way."""

    def __init__(self, index, seed=None, chance=0.0):
        rng, mix = np.random.default_rng(0), np.random.default_rng(seed)
        common = {n: np.arange(n) if seed is None else mix.permutation(n) for n in (4, 6)}

        def labelled(values, *axes):
            whole = pd.Series(values, *axes) if values.ndim == 1 else pd.DataFrame(values, *axes)
            orders = [
                mix.permutation(n) if mix.random() < chance else common[n] for n in whole.shape
            ]
            return whole if seed is None else whole.iloc[tuple(orders)]

        F, self.x = rng.uniform(size=(6, 4)), im.Variable(4)
        self.A, self.P = labelled(F, ROWS, index), labelled(F.T @ F + np.eye(4), index, index)
        self.s, self.t, self.u = (labelled(rng.uniform(1, 2, 4), index) for _ in range(3))
        self.y, self.w = (labelled(rng.uniform(1, 2, 6), ROWS) for _ in range(2))
        self.middle = self.s.median()


def solved(cost, constraints=()):
    problem = im.Problem(im.Minimize(cost), constraints)
    problem.solve()
    assert problem.status == "optimal"
    return problem.value


@pytest.mark.parametrize("name", MODELS)
def test_shuffled_labels_give_the_same_answer_or_an_error(name):
    for k, index in enumerate(INDEXES.values()):
        plain = Data(index)
        vars(plain).update(
            {key: v.to_numpy() for key, v in vars(plain).items() if hasattr(v, "iloc")}
        )
        want = pytest.approx(solved(*MODELS[name](plain)), rel=1e-5, abs=1e-6)
        assert solved(*MODELS[name](Data(index, k))) == want
        for seed in range(4):
            with contextlib.suppress(ValueError):
                assert solved(*MODELS[name](Data(index, 10 * k + seed, 0.4))) == want


@pytest.mark.parametrize("kind", [lambda s: s, lambda s: xr.DataArray(s.rename_axis("name"))])
def test_the_same_labels_in_another_order_are_aligned(kind):
    x, t = im.Variable(4, value=np.zeros(4)), kind(BACK)
    e = x + kind(S)
    assert_allclose((e + t).value, 2 * S)
    assert_allclose((t - im.square(e)).value, S - S**2)
    assert (t @ e).value == S @ S
    assert_allclose((e[1:] - kind(S.iloc[[3, 1, 2]])).value, 0)
    assert_allclose((im.hstack([e[:2], x[2:] + kind(S[2:])]) - t).value, 0)
    assert_allclose((e <= t).violation(), 0)
    assert_allclose(pickle.loads(pickle.dumps(e)).__sub__(t).value, 0)
    P = pd.DataFrame(np.diag(S), NAMES, NAMES).iloc[[2, 0, 1, 3], ::-1]
    assert im.quad_form(e, P).value == (S**3).sum()


def test_a_fit_pairs_its_rows_by_label():
    d = Data(NAMES)
    want = np.linalg.lstsq(d.A, d.y)[0]
    solved(near(d.A @ d.x, d.y.iloc[::-1]))
    assert_allclose(d.x.value, want, atol=1e-5)


@pytest.mark.parametrize("other", ["abce", "bcde", "wxyz"])
def test_other_labels_are_refused_with_the_difference(other):
    x, t = im.Variable(4), pd.Series(1.0, list(other))
    for write in (lambda: x + S + t, lambda: solved(S @ x, [x >= t])):
        with pytest.raises(ValueError, match=rf"Different labels.*'{other[-1]}'.*to_numpy"):
            write()


def test_a_variable_links_its_slices_and_its_stacks():
    x, y, X = im.Variable(4, "x"), im.Variable(2), im.Variable((2, 4))
    longer = pd.concat([BACK, pd.Series(1.0, ["e", "f"])])
    for cost, rule in (
        (S @ x, x >= BACK),
        (S @ x, x[:3] >= S.iloc[[2, 0, 1]]),
        (S[:3] @ x[:3], x[:2] >= S.iloc[[1, 0]]),
        (S @ x, im.hstack([x, y]) >= longer),
        (S @ X[0], X[1] >= BACK),
    ):
        with pytest.raises(ValueError, match=r"two orders.*Variable.*to_numpy"):
            solved(cost, [rule])


@pytest.mark.parametrize("index", INDEXES)
def test_slices_of_one_series_pair_by_position(index):
    s, x, z = pd.Series(S.to_numpy(), INDEXES[index]), im.Variable(3), im.Variable(4)
    steps = np.diff(S) @ np.diff(S)
    late, early = s.iloc[1:], s.iloc[:-1]
    assert solved(near(late, x) + near(x, early)) == pytest.approx(steps / 2)
    assert solved(im.sum_squares(late - x - early), [x == 0]) == pytest.approx(steps)
    e = z + s
    assert solved(im.sum_squares(im.diff(e)), [z == 0]) == pytest.approx(steps)
    assert solved(near(e[1:], early), [z == 0]) == pytest.approx(steps)
    assert solved(near(im.hstack([e[2:], e[:2]]), e), [z == 0]) == pytest.approx(90)
    assert solved(near(z[1:], z[:-1] + late) + near(z[:-1], early) * 0, []) == pytest.approx(
        0, abs=1e-6
    )


def test_a_default_index_is_a_position_unless_it_meets_its_permutation():
    plain, x = pd.Series(S.to_numpy()), im.Variable(4, value=np.zeros(4))
    assert_allclose((x + plain - BACK).value, S.to_numpy() - BACK.to_numpy())
    assert_allclose((x + plain - plain.iloc[[2, 0, 3, 1]]).value, 0)


def test_duplicates_pass_only_in_one_order():
    s, x = pd.Series([1.0, 2, 3], list("aab")), im.Variable(3, value=np.zeros(3))
    assert_allclose((x + s + s.copy()).value, 2 * s)
    with pytest.raises(ValueError, match=r"\['a'\] occur more than once"):
        x + s + s.iloc[[2, 0, 1]]


def test_levels_are_matched_by_name():
    s = pd.Series(S.to_numpy(), pd.MultiIndex.from_product([[0, 1]] * 2, names=["from", "to"]))
    assert_allclose((im.Constant(s) - s.swaplevel().sort_index()).value, 0)


@pytest.mark.parametrize("coords", [None, {"row": [0, 1], "column": [0, 1]}])
def test_dimensions_that_are_swapped_are_refused(coords):
    A, X = xr.DataArray([[1.0, 2], [3, 4]], coords, ("row", "column")), im.Variable((2, 2))
    for write in (
        lambda: X + A + A.T,
        lambda: X + A + A[:, 0],
        lambda: solved(near(X, A), [X >= A.T]),
    ):
        with pytest.raises(ValueError, match="dimensions"):
            write()
    assert solved(im.quad_form(X[0] - A[0], A + A.T.to_numpy() + 9 * np.eye(2))) == pytest.approx(
        0, abs=1e-8
    )


def test_the_weights_of_groups_go_by_their_names():
    weights = pd.Series({"late": 10.0, "early": 1.0})
    groups = ["early", "early", "late"]
    assert im.group_norm(np.array([3.0, 4, 1]), groups, weights).value == pytest.approx(15)


def test_the_values_of_a_parameter_keep_one_order():
    x, p, w = im.Variable(4), im.Parameter(4, value=S), im.Parameter(nonneg=True, value=1)
    problem = im.Problem(im.Minimize(w * im.sum(x)), [x >= p])
    assert problem.solve() == pytest.approx(15)
    assert_allclose(problem.solve_many({p: pd.DataFrame([S, 2 * S])}).value, [15, 30], rtol=1e-6)
    for values in ([S, BACK], pd.DataFrame([BACK, BACK])):
        with pytest.raises(ValueError, match="two orders"):
            problem.solve_many({p: values})
    weights, rows = pd.Series({"v": 3.0, "u": 1.0}), pd.DataFrame({"u": S, "v": 2 * S}).T
    assert_allclose(problem.solve_many({p: rows, w: weights}).value, [15, 90], rtol=1e-6)
    p.value = BACK
    with pytest.raises(ValueError, match="two orders"):
        problem.solve()
    p.value = BACK.to_numpy()
    assert problem.solve() == pytest.approx(15)
