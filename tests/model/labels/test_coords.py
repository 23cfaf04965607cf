"""Labels that are declared with `coords`: on the way in, through `loc`, and on the way out."""

import contextlib
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

import iadmm_model as im
from tests.model import catalogue
from tests.model.labels.test_labels import BACK, INDEXES, MODELS, NAMES, ROWS, Data, S, solved

HOURS = pd.date_range("2030-01-01", periods=48, freq="h", name="hour")
PLANTS = pd.Index(["coal", "gas", "wind"], name="plant")
GRID = pd.DataFrame(np.arange(144.0).reshape(48, 3), HOURS, PLANTS)
# These hold a Variable or a Parameter without coords, or a function that cannot reorder its data.
MAY_REFUSE = {
    *("a perspective", "a support", "a Parameter", "bounds", "a matrix", "a covariance"),
    *("two variables", "matrix_frac", "geo_mean", "a cone"),
}


@pytest.mark.parametrize("name", MODELS)
def test_data_in_any_order_is_aligned_to_coords(name):
    for k, index in enumerate(INDEXES.values()):
        want = solved(*MODELS[name](Data(index)))
        shuffled = Data(index, k, 1.0)
        shuffled.x = im.Variable(coords=[index])
        with contextlib.suppress(*[ValueError] * (name in MAY_REFUSE)):
            assert solved(*MODELS[name](shuffled)) == pytest.approx(want, rel=1e-5, abs=1e-6)


def random_model(seed, mix):
    """The same strictly convex model for any `mix`, which shuffles every axis of every input."""
    rng = np.random.default_rng(seed)
    names = list(INDEXES.values())[seed % 4]

    def order(index):
        return index if mix is None else index[mix.permutation(len(index))]

    def data(*axes, low=1.0):
        values = rng.uniform(low, low + 1, [len(own) for own in axes])
        whole = pd.Series(values, *axes) if len(axes) == 1 else pd.DataFrame(values, *axes)
        whole = whole.loc[order(axes[0])] if len(axes) == 1 else whole.loc[tuple(map(order, axes))]
        kind = rng.integers(3)
        if kind == 1 and all(own.nlevels == 1 for own in axes):
            return xr.DataArray(whole)
        return im.Parameter(coords=list(map(order, axes)), value=whole) if kind == 2 else whole

    x = im.Variable(coords=[order(names)], bounds=(data(names, low=-3), data(names, low=1.5)))
    X = im.Variable(coords=[order(ROWS), order(names)], bounds=(data(names, low=-9), None))
    costs = [
        lambda: data(names) @ x,
        lambda: im.sum(im.huber(data(ROWS, names) @ x - data(ROWS))),
        lambda: im.norm1(x - data(names)),
        lambda: im.vdot(data(ROWS, names), X),
        lambda: im.sum_squares(X @ data(names) - data(ROWS)),
        lambda: im.norm2(im.multiply(data(names), x) - X.loc["v"]),
        lambda: im.sum(im.exp(x - data(names))),
        lambda: im.sum(im.maximum(x, data(names, low=0))),
        lambda: im.sum_squares(im.einsum("ij,ij->j", data(ROWS, names), X) - x),
    ]
    rules = [
        lambda: im.sum(X, axis=0) + x == data(names),
        lambda: X.T @ data(ROWS) >= data(names, low=-40),
        lambda: X - x <= data(ROWS, names, low=0),
        lambda: x.loc[order(names[:2])] <= data(names[:2], low=-1),
        lambda: im.abs(X.loc[order(ROWS[2:])]) <= data(ROWS[2:], names),
    ]
    cost = im.sum_squares(x - data(names)) + im.sum_squares(X - data(ROWS, names))
    cost += sum(costs[k]() for k in rng.choice(len(costs), 3, replace=False))
    constraints = [rules[k]() for k in rng.choice(len(rules), 2, replace=False)]
    im.Problem(im.Minimize(cost), constraints).solve(tol=1e-9)
    return [own.to_pandas() for own in (x, X, *constraints)]


@pytest.mark.parametrize("seed", range(24))
def test_shuffled_random_models_have_the_same_labelled_values_and_duals(seed):
    plain, mixed = random_model(seed, None), random_model(seed, np.random.default_rng(seed))
    for want, found in zip(plain, mixed, strict=True):
        assert_allclose(found.reindex_like(want), want, atol=1e-3)


@pytest.mark.parametrize("name", catalogue.FUNCTIONS)
def test_labels_change_no_function(name):
    value = np.array([0.7, 1.3, 0.4, 2.1])
    plain, labelled = (im.Variable(4, coords=own, value=value) for own in (None, [NAMES]))
    with warnings.catch_warnings(action="ignore"):
        want, found = (catalogue.example(name, x).value for x in (plain, labelled))
    assert_allclose(found, want)


@pytest.mark.parametrize(
    "coords",
    [
        [HOURS, PLANTS],
        GRID.axes,
        (list(HOURS), PLANTS.to_numpy()),
        {"hour": HOURS, "plant": dict.fromkeys(PLANTS).keys()},
        xr.DataArray(GRID).assign_coords(year=2030).coords,
        xr.DataArray(GRID.T).T.coords,
        [xr.DataArray(GRID).hour, pd.Series(PLANTS)],
    ],
)
def test_coords_come_in_many_forms(coords):
    x = im.Variable(coords=coords, value=GRID.iloc[::-1, ::-1])
    assert_frame_equal(x.to_pandas(), GRID, check_names=False, check_freq=False)


@pytest.mark.parametrize(
    ("build", "kind", "words"),
    [
        (lambda: im.Variable(coords=[["a", "b", "a"]]), ValueError, r"\['a'\] occur more"),
        (lambda: im.Variable(coords=[["a", None]]), ValueError, r"lack a label at \[1\]"),
        (lambda: im.Variable(3, coords=[NAMES]), ValueError, r"shape \(3,\).*\(4,\)"),
        (lambda: im.Variable(coords=[{"a", "b"}]), TypeError, "not a set"),
        (lambda: im.Variable(coords=GRID), TypeError, "not a DataFrame"),
        (lambda: im.Variable(coords=[NAMES, NAMES[::-1]], PSD=True), ValueError, "two orders"),
        (lambda: im.Variable(coords=[NAMES]).to_pandas(), ValueError, "no value"),
        (lambda: (im.Variable(coords=[NAMES]) >= 0).to_xarray(), ValueError, "no dual value"),
        (lambda: im.Variable(coords=[NAMES]).loc[["a", "z"]], KeyError, r"no label \['z'\]"),
        (lambda: im.Variable(coords=[NAMES]).loc[0], KeyError, "no label 0"),
        (lambda: im.Variable(4).loc[0], KeyError, "coords="),
    ],
)
def test_bad_coords_and_keys_are_named(build, kind, words):
    with pytest.raises(kind, match=words):
        build()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (S.drop("c"), r"has \['c'\]"),
        (S[["a"]], r"has \['b', 'c', 'd'\]"),
        (pd.concat([S, pd.Series({"z": 1.0})]), r"has \['z'\]"),
        (S.rename({"c": "a"}), r"has \['c'\]; \['a'\] occur more"),
        (pd.concat([S, S[["b"]]]), r"\['b'\] occur more"),
    ],
)
def test_missing_and_repeated_labels_are_named_wherever_data_enters(data, words):
    x, p = im.Variable(coords=[NAMES]), im.Parameter(coords=[NAMES], value=S)
    problem = im.Problem(im.Minimize(im.sum_squares(x - p)))
    for use in (
        lambda: x <= data,
        lambda: data @ x,
        lambda: setattr(p, "value", data),
        lambda: im.Variable(coords=[NAMES], bounds=(0, data)),
        lambda: problem.solve_many({p: [S, data]}),
        lambda: problem.solve_many({p: data.to_frame().T}),
    ):
        with pytest.raises(ValueError, match=words):
            use()
    assert_series_equal(p.to_pandas(), S, check_names=False)


def test_plain_arrays_go_in_the_order_of_coords():
    x = im.Variable(coords=[NAMES], value=np.zeros(4))
    assert_allclose(im.maximum(BACK, x, np.array([0, 3, 0, 0])).value, [1, 3, 4, 8])


def test_default_coords_leave_the_labels_of_a_value_to_be_checked():
    x, p = im.Variable(4), im.Parameter(coords=[pd.RangeIndex(4)], value=BACK)
    with pytest.raises(ValueError, match="two orders"):
        solved(S @ x, [x >= p])


def test_other_times_are_no_slice_of_coords():
    load = GRID["gas"]
    with pytest.raises(ValueError, match="Different labels"):
        im.Parameter(coords=[HOURS[:24]], value=load[24:])
    x = im.Variable(coords=[HOURS], value=load.tz_localize(None))
    assert_allclose((x.loc[HOURS[1:]] - x.loc[HOURS[:-1]]).value, 3)
    zoned = im.Variable(coords=[HOURS.tz_localize("UTC")], value=load.to_numpy())
    assert_allclose((zoned - load.tz_localize("UTC").tz_convert("Asia/Tokyo")).value, 0)


def test_an_xarray_value_or_bound_goes_by_its_dimensions():
    square = xr.DataArray(np.arange(16.0).reshape(4, 4), {"from": NAMES, "to": NAMES})
    cap = xr.DataArray(BACK.rename_axis("from"))
    p = im.Parameter(coords=square.coords, value=square.T[::-1])
    X = im.Variable(coords=square.coords, bounds=(None, cap))
    assert p.to_xarray().equals(square)
    solved(-im.sum(X))
    assert X.to_xarray().round(4).equals(cap.broadcast_like(square).sortby("from"))
    assert_allclose((im.sum(p, 0) - im.sum(p, 1)).value, (square.values.T - square.values).sum(1))
    with pytest.raises(ValueError, match="dimensions"):
        X + square.T


def test_a_semidefinite_parameter_and_a_trace_are_aligned():
    P = pd.DataFrame(np.diag(S) + 0.5, NAMES, NAMES)
    p = im.Parameter(coords=[NAMES[::-1]] * 2, PSD=True, value=P)
    x, X = im.Variable(coords=[NAMES]), im.Variable(coords=[NAMES] * 2, value=P)
    solved(im.quad_form(x, p) - 2 * BACK @ x)
    assert_allclose(x.value, np.linalg.solve(P, S), atol=1e-5)
    assert im.trace(P.iloc[::-1] @ X).value == pytest.approx(np.trace(P @ P))


@pytest.mark.parametrize(
    "key",
    [
        (HOURS[3], "gas"),
        "2030-01-02",
        (slice("2030-01-01 05:00", "2030-01-01 07:00"), ["wind", "coal"]),
        (slice(None), "wind"),
        (slice(None), ["gas"]),
        (HOURS[[7, 2]], slice("gas", None)),
        (GRID["gas"][::-1] > 100, slice(None)),
    ],
)
def test_loc_selects_as_in_pandas(key):
    found, want = im.Variable(coords=GRID.axes, value=GRID).loc[key].to_pandas(), GRID.loc[key]
    assert_allclose(found, want)
    for own, other in zip(getattr(found, "axes", ()), getattr(want, "axes", ()), strict=True):
        assert_index_equal(own, other)


def test_loc_reads_levels_names_and_lookups():
    values = S.set_axis(INDEXES["levels"])
    x = im.Variable(coords=[values.index], value=values.swaplevel()[::-1])
    assert x.loc["q", 1].value == 4 and x.loc["q"].to_pandas().to_dict() == {1: 4, 2: 8}
    assert x.loc[:, 2].to_pandas().to_dict() == {"p": 2, "q": 8}
    assert x.to_xarray().sel(site="q", unit=2) == 8
    X = im.Variable(coords=GRID.axes, value=GRID)
    assert_allclose(X.loc[{"plant": "gas"}].value, X.loc[..., "gas"].value)
    effect, group = im.Variable(coords=[NAMES], value=S), pd.Series(list("abadcc"), ROWS)
    assert_allclose((effect.loc[group] - group.map(S)[::-1]).value, 0)
    assert_allclose((effect.loc[BACK.index] - effect).value, 0)
    with pytest.raises(ValueError, match="Different labels"):
        effect.loc[["a", "b"]] - S[["c", "d"]]
    with pytest.raises(ValueError, match="Different labels"):
        im.Variable(coords=[[11, 12, 13]]).loc[[11, 12]] - pd.Series(1.0, [12, 13])


def test_three_axes_and_cones_come_out_with_labels():
    x = im.Variable(coords={"a": NAMES, "b": ROWS, "c": [1, 2]}, value=np.ones((4, 6, 2)))
    assert x.to_pandas().index.names == ["a", "b", "c"] and x.to_xarray().dims == ("a", "b", "c")
    assert im.Variable(coords=[PLANTS] * 2, value=np.eye(3)).to_xarray().dims[1] == "plant_1"
    z, t = im.Variable(coords=[NAMES]), im.Variable()
    solved(t, [cone := im.SOC(t, z - BACK), z <= 0])
    assert_series_equal(cone.to_pandas()[1], S / np.linalg.norm(S), atol=1e-4)


def test_a_batch_takes_and_gives_labels():
    x, p = im.Variable(coords=[NAMES], name="x"), im.Parameter(coords=[NAMES[::-1]])
    need = x >= p
    problem = im.Problem(im.Minimize(im.sum_squares(x) + 0 * im.sum(x + x[::-1])), [need])
    cases = pd.DataFrame([k * S for k in range(1, 21)], pd.RangeIndex(1, 21, name="case"))
    cases = cases.rename_axis(columns="name")[list("cadb")]
    want = cases.sort_index(axis=1)
    for given in (cases, xr.DataArray(cases), [row[::-1] for _, row in cases.iterrows()]):
        result = problem.solve_many({p: given})
        assert_allclose(result.to_pandas(x)[NAMES], want, rtol=1e-5)
    result = problem.solve_many({p: cases})
    assert_frame_equal(result.to_pandas(need), 2 * want, check_names=False, rtol=1e-4)
    assert result.to_xarray(x).sel(case=3)[1] == pytest.approx(6, rel=1e-5)
    assert result.to_pandas().loc[2, "value"] == pytest.approx(4 * S @ S, rel=1e-5)
    assert (result.to_xarray().status == "optimal").all()


def test_new_values_pickles_and_derivatives_are_aligned():
    x, p = im.Variable(coords=[NAMES], name="x"), im.Parameter(coords=[NAMES], name="p")
    problem = pickle.loads(pickle.dumps(im.Problem(im.Minimize(im.sum_squares(x - p)))))
    x, p = problem.var_dict["x"], problem.param_dict["p"]
    for p.value in (S, BACK, S.to_numpy(), xr.DataArray(BACK)):
        problem.solve(requires_grad=True)
        assert_allclose(x.value, S, rtol=1e-6)
    p.delta = BACK
    problem.derivative()
    assert_allclose(x.delta, S, rtol=1e-6)


def test_support_has_the_names():
    x = im.Variable(coords=[NAMES])
    groups = pd.Series(["low", "low", "high", "high"], NAMES)[::-1]
    for term, want in (
        (6 * im.norm1(x), {"a": False, "b": False, "c": True, "d": True}),
        (3 * im.tv(x), {"b": False, "c": True, "d": True}),
        (6 * im.group_norm(x, groups), {"high": True, "low": False}),
        (5 * im.abs(x.loc["a"]) + im.norm1(x.loc[["d"]]), {(0, 0): False, (1, "d"): True}),
    ):
        problem = im.Problem(im.Minimize(im.sum_squares(x - BACK) + term))
        problem.solve()
        assert problem.support(term).to_dict() == want


def test_labels_are_text_in_an_explanation():
    odd = r"<b>$\input{x}]_[&%" + "\x1b"
    x = im.Variable(coords={odd: [odd, "b"]}, name="x")
    told = im.Problem(im.Minimize(im.sum_squares(x)), [x.loc[odd] >= 1]).explain()
    assert f"x.loc[{odd!r}] >= 1" in str(told) and "'b'] for x" in str(told)
    assert "\x1b" not in str(told) + told.latex()
    for piece in ("<b>", r"\input", "]_[", "&%"):
        assert piece not in told.latex()
    assert told.latex().count("$") == told.latex().count(r"\$") > 0


def conflict(cost, constraints):
    problem = im.Problem(im.Minimize(cost), constraints)
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == "infeasible"
    return problem.solver_stats.message


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("cost", [im.sum, im.sum_squares])
@pytest.mark.parametrize("peak", [30.5, 60.0])
def test_a_conflict_names_its_hour_and_no_other(ramps, cost, peak):
    p = im.Variable(coords=GRID.axes, name="p", bounds=(0, 10))
    load = pd.Series(np.random.default_rng(0).uniform(15, 25, 48), HOURS)
    load.iloc[17] = peak
    rules = [im.sum(p, axis=1) == load[::-1], *[im.abs(im.diff(p)) <= 50] * ramps]
    message = conflict(cost(p), rules)
    assert (
        "48>) at [2030-01-01 17:00:00] and" in message and "[2030-01-01 17:00:00, 'gas']" in message
    )
    assert message.count("2030") == message.count("2030-01-01 17:00") == 4


def test_hours_that_are_only_tight_are_not_named():
    p, load = im.Variable((48, 3), bounds=(0, 10)), np.full(48, 29.0)
    load[[5, 40]] = 33, 50
    message = conflict(im.sum(p), [im.sum(p, axis=1) >= load])
    assert set(re.findall(r"\[(\d+)[],]", message)) in ({"5"}, {"40"}, {"5", "40"})


def test_conflicts_name_entries_by_position_and_through_atoms():
    x, X = im.Variable(5, name="x"), im.Variable(coords=[NAMES, ROWS])
    low = np.array([0.0, 0, 0, 2, 0])
    assert conflict(im.sum(x), [x >= low, x <= 1]).count("at [3]") == 2
    assert conflict(im.sum(x), [x >= low, im.abs(x) <= 1]).count("at [3]") == 2
    assert "<= 1) at [3]" in conflict(im.sum(x), [x >= low, im.square(x) <= 1])
    assert "<= 1) at ['c']" in conflict(0, [im.norm(X, 2, axis=1) <= 1, X.loc["c", "w"] >= 2])


def test_bad_data_is_named_by_its_label():
    with pytest.raises(ValueError, match=r"NaN in .*, at \['c'\]"):
        solved(im.sum_squares(im.Variable(coords=[NAMES]) - BACK.where(BACK != 4)))


def test_pictures_use_the_labels():
    from iadmm_model import plot

    x = im.Variable(coords={"fuel": ["oil", "$gas$"]}, name="x")
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [im.sum(x) >= 1])
    problem.solve()
    assert plot.iterates(problem).get_ylabel() == r"x['\$gas\$']"
    assert "x (fuel: 2)" in [text.get_text() for text in plot.graph(problem).texts]


@pytest.mark.parametrize("groups", [[2, 0, 3, 1], [2, 0, 3, 1, 1]])
def test_a_lookup_means_the_same_with_and_without_repeats(groups):
    frame, effect = pd.DataFrame({"group": groups}), im.Variable(coords=[[0, 1, 2, 3]])
    solved(im.sum_squares(effect.loc[frame["group"]] - 10.0 * frame["group"]))
    assert_allclose(effect.value, [0, 10, 20, 30], atol=1e-6)


def test_two_lookups_pair_by_their_rows():
    ring = pd.DataFrame({"from": list("abcd"), "to": list("bcda")})
    v = im.Variable(coords=[list("abcd")], value=[1.0, 2, 4, 8])
    assert_allclose((v.loc[ring["to"]] - v.loc[ring["from"]]).value, [1, 2, 4, -7])
    with pytest.raises(ValueError, match="Different labels"):
        v.loc[ring["to"]] - pd.Series([1.0, 2, 4, 8], list("abcd"))


def test_a_tangent_keeps_the_labels():
    x = im.Variable(coords=[list("abc")], value=[1.0, 2, 3])
    shuffled = pd.Series([30.0, 10, 20], list("cab"))
    assert_allclose((im.linearize(im.square(x)) + shuffled).value, [11, 24, 39])
