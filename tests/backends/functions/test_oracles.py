"""The contract that every oracle keeps. A new oracle needs a line in `SAMPLES`."""

import importlib
import inspect
import pickle
import pkgutil

import numpy as np
import pytest
from scipy.special import xlogy

import iadmm_backends.functions
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.after_kink import AfterKink
from iadmm_backends.functions.balls import Ball1, Ball2, Simplex
from iadmm_backends.functions.conjugate import BareConjugate, Conjugate
from iadmm_backends.functions.contract import ContractError, check_oracle, trials
from iadmm_backends.functions.cox import Cox
from iadmm_backends.functions.elementwise import Elementwise, Kink
from iadmm_backends.functions.entropy import NegEntropy
from iadmm_backends.functions.envelope import Envelope
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.exp import Exp
from iadmm_backends.functions.geo_mean import NegGeoMean, PowerCone
from iadmm_backends.functions.huber import Huber
from iadmm_backends.functions.joint import joint
from iadmm_backends.functions.legendre import RidgeConjugate, smooth_conjugate
from iadmm_backends.functions.log import NegLog
from iadmm_backends.functions.log_normcdf import NegLogNormCdf
from iadmm_backends.functions.log_sum_exp import LogSumExp
from iadmm_backends.functions.loggamma import LogGamma
from iadmm_backends.functions.logistic import Logistic
from iadmm_backends.functions.monotone import Monotone
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.norm_inf import NormInf
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.ordered import OrderedWeights
from iadmm_backends.functions.piecewise import Piecewise, _LongZero, box, hinge, l1, squares
from iadmm_backends.functions.power import Power
from iadmm_backends.functions.quad_over_lin import QuadOverLin
from iadmm_backends.functions.rank_loss import RankLoss
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.rel_entr import RelEntr
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.sorted_l1 import SortedL1
from iadmm_backends.functions.sum_largest import Max, SumLargest
from iadmm_backends.functions.sum_squares import SumSquares
from iadmm_backends.functions.summed import Summed, tilted
from iadmm_backends.functions.total_variation import TotalVariation
from iadmm_backends.functions.xexp import XExp
from tests.backends.functions import test_spectral

G, W = 3, 4
N = G * W
RAMP = np.linspace(-1.0, 1.2, N)
BY_GROUP = np.repeat([0.5, 1.0, 3.0], W)
SIGNED = np.repeat([2.0, -0.3, 1.0], W)
WEIGHTS = np.array([2.0, 1.0, 1.0, 0.0])


class Kinked(Elementwise):
    """`max(exp(v), 1) + v^2` on `v <= 2`: a kink, a closed end, and no closed-form prox."""

    upper, infimum, strong_convexity = 2.0, 1.0, 2.0
    kinks = (Kink(0.0, 0.0, 1.0), Kink(2.0, np.exp(2.0) + 4.0, np.inf))

    def formula(self, v):
        return np.maximum(np.exp(v), 1.0) + v * v

    def derivatives(self, v):
        power = np.where(v > 0, np.exp(v), 0.0)
        return power + 2 * v, power + 2


FUNCTIONS = {
    "l1": l1(N, 1.5 + RAMP),
    "piecewise": Piecewise.of(N, ridge=BY_GROUP - 0.5, kink=RAMP, left=-1, right=0.5, lower=-0.5),
    "norm2": Norm2(G, W),
    "tv": TotalVariation(G, W),
    "long tv": TotalVariation(1, 40),
    "ordered": OrderedWeights(G, W, WEIGHTS - 0.5),
    "rank loss": RankLoss(G, W),
    "sorted l1": SortedL1(G, W, WEIGHTS),
    "norm inf": NormInf(G, W),
    "sum largest": SumLargest(G, W, 2.5),
    "max": Max(G, W),
    "log sum exp": LogSumExp(G, W),
    "quad over lin": QuadOverLin(G, W),
    "sum squares": SumSquares(G, W),
    "huber": Huber(N, 0.7),
    "logistic": Logistic(N),
    "exp": Exp(N),
    "neg log": NegLog(N),
    "entropy": NegEntropy(N),
    "xexp": XExp(N),
    "log normcdf": NegLogNormCdf(N),
    "loggamma": LogGamma(N),
    "rel entr": RelEntr(N // 2),
    "geo mean": NegGeoMean(G, W, 1.1 + RAMP),
    "odd geo mean": NegGeoMean(2, 5, np.ones(5)),
    "kinked": Kinked(N),
    **{f"power {p}": Power(N, p) for p in (-2, -0.5, 0.5, 1.5, 2, 3)},
    **{f"whole power {p}": Power(N, p, whole_line=True) for p in (1.2, 2, 4)},
    "moved norm2": Norm2(G, W).transformed(BY_GROUP, SIGNED, RAMP),
    "single entries": Separable(
        6,
        [
            (np.array([k]), kind(1, 1))
            for k, kind in enumerate((Norm2, TotalVariation, RankLoss, NormInf, Max, LogSumExp))
        ],
    ),
    "moved max": Max(G, W).transformed(BY_GROUP, SIGNED, RAMP),
    "moved power": Power(N, 1.5).transformed(BY_GROUP, SIGNED, RAMP),
    "regrouped": Regrouped(Logistic(N), W),
    "separable": Separable(
        N,
        [
            (np.array([5, 1, 3]), Norm2(1, 3)),
            (np.array([0, 2]), joint(hinge(2), box(2, -1, 2))),
            (np.array([7, 8]), NegEntropy(2)),
        ],
    ),
    "tilted": tilted(Norm2(G, W), 0.2 * RAMP, BY_GROUP - 0.5, RAMP[::-1]),
    "moved tilted": tilted(Exp(N), 0.0, BY_GROUP, RAMP).transformed(2.0, SIGNED, RAMP),
    "l1 + box": joint(l1(N), box(N, -0.5, 1.5 + RAMP)),
    "logistic + box": joint(box(N, RAMP, RAMP + 1), Logistic(N)),
    "log + box": joint(NegLog(N), box(N, -1.0, 2.0)),
    "tv + l1 + box": joint(joint(TotalVariation(G, W), l1(N, BY_GROUP)), box(N, -0.5, BY_GROUP)),
    "rank + hinge": joint(hinge(N), RankLoss(G, W).transformed(2.0, SIGNED)),
    "group + l1": joint(Norm2(G, W).transformed(BY_GROUP), l1(N, 1.1 + RAMP)),
    "group + l1 + sign": joint(joint(l1(N, 0.2), Norm2(G, W)), box(N, 0.0)).transformed(
        BY_GROUP, SIGNED, RAMP
    ),
    "sorted + sign": joint(SortedL1(G, W, WEIGHTS), box(N, 0.0)),
}
SAMPLES = {
    "long zero": _LongZero(N),
    **FUNCTIONS,
    "box": box(N, RAMP, RAMP + 1),
    "ball2": Ball2(G, W, np.array([0.0, 1.0, 5.0])),
    "ball1": Ball1(G, W, np.array([0.0, 1.0, 5.0])),
    "smooth conjugate": RidgeConjugate(
        Piecewise.of(N, left=-1.0, right=0.5), np.full(N, 2.0), RAMP
    ),
    "inverse conjugate": smooth_conjugate(Power(N, 4, whole_line=True), np.zeros(N), RAMP),
    "monotone": Monotone(G, W),
    "monotone in a box": Summed(Monotone(G, W), box(N, -0.5, 1.0)),
    "simplex": Simplex(G, W, np.array([0.0, 1.0, 5.0])),
    "power cone": PowerCone(NegGeoMean(N // 2, 2, 1.1 + RAMP)),
    "wide power cone": PowerCone(NegGeoMean(G, 3, WEIGHTS[:3])),
    "ball1 + sign": joint(Ball1(G, W, 1.0), box(N, 0.0)),
    "squared hinge": AfterKink(squares(N, BY_GROUP), 0.0, 1.0),
    "dead zone": AfterKink(Piecewise.of(N, kink=RAMP, right=2.0), -0.3, 0.7),
    "squared dead zone": AfterKink(
        AfterKink(squares(N), 0.0, 1.0).transformed(1, 2, -1), -1.0, 1.0
    ),
    "exp of neg": AfterKink(Exp(N), -1.0, 0.0),
    "conjugate l1": Conjugate(joint(hinge(N), box(N, -2.0))),
    "conjugate norm": Conjugate(NormInf(G, W)),
    "conjugate tv": Conjugate(TotalVariation(G, W)),
    "conjugate squares": Conjugate(SumSquares(G, W)),
    "bare conjugate": BareConjugate(SumSquares(G, W)),
    "conjugate huber": Conjugate(Huber(N, 0.7)),
    "conjugate simplex": Conjugate(Simplex(G, W, 2.0)),
    **{f"epigraph of {name}": Epigraph(f) for name, f in FUNCTIONS.items()},
    **{
        f"moved epigraph of {name}": Epigraph(FUNCTIONS[name]).transformed(
            2.0,
            np.array([[2.0] * W + [0.1], [-0.5] * W + [-3.0], [1.0] * W + [7.0]]).ravel(),
            np.linspace(-1.0, 1.0, N + G),
        )
        for name in ("norm2", "tv", "log sum exp", "group + l1")
    },
}
COX = Cox(G, np.arange(W) % 3.0, np.arange(W) % 4 > 0)
SAMPLES["cox far out"] = COX.recession()
# The envelopes have no known recession function.
SMOOTH = {
    "cox": COX,
    "envelope of a box": Envelope(box(N, -0.5, 1.0), np.linspace(-1.0, 1.0, N), 3.0),
    "envelope of a ball": Envelope(Ball2(G, W, 1.0), np.linspace(-1.0, 1.0, N), 3.0),
}
each_sample = pytest.mark.parametrize("f", SAMPLES.values(), ids=SAMPLES)


def some_trials(f, scales=(0.1, 1.0, 10.0), steps=(0.1, 3.0)):
    return trials(f, scales, steps, 1, np.random.default_rng(1))


def test_every_oracle_has_a_sample():
    spectral = [make(1, 3) for make in test_spectral.ORACLES.values()]
    samples = [*(SAMPLES | SMOOTH).values(), *spectral, *(f.epigraph() for f in spectral[1:])]
    sampled = {type(f) for f in samples} | {k for f in spectral for k in type(f).__mro__}
    missing = set()
    for found in pkgutil.iter_modules(
        iadmm_backends.functions.__path__, "iadmm_backends.functions."
    ):
        for _, kind in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
            if issubclass(kind, Oracle) and not inspect.isabstract(kind) and kind not in sampled:
                missing.add(kind.__name__)
    assert not missing


@each_sample
def test_prox_is_optimal_and_firm_with_its_jacobian_and_moduli(f):
    check_oracle(f, rounds=1)


@pytest.mark.parametrize("f", SMOOTH.values(), ids=SMOOTH)
def test_a_smooth_oracle_and_its_derivatives(f):
    check_oracle(f, rounds=1)
    v, move = np.random.default_rng(0).standard_normal((2, f.size)) * [[1.0], [1e-6]]
    rise, change = f.value(v + move) - f.value(v - move), f.derivatives(v + move)[0]
    assert rise == pytest.approx(2 * f.derivatives(v)[0].dot(move), rel=1e-6)
    assert change - f.derivatives(v)[0] == pytest.approx(f.hessian(v).apply(move), abs=1e-10)


@each_sample
def test_jacobian_keeps_its_invariant(f):
    for trial in some_trials(f):
        J = f.jacobian(trial.v, trial.step, trial.p)
        assert np.linalg.eigvalsh(J.to_dense())[0] >= -1e-12
        assert np.linalg.eigvalsh(Structured(J.diagonal, J.plus).to_dense())[-1] <= 1 + 1e-12
        assert not J.plus or np.unique(J.plus.entries).size == J.plus.entries.size
        for _, dyads in J.low_rank()[1]:
            assert np.unique(dyads.labels).size == dyads.count


@each_sample
def test_infima_and_domain(f):
    domain = f.domain()
    assert domain is None or domain.is_indicator
    for trial in some_trials(f, steps=(0.1, 1e3)):
        values = f.values(trial.p)
        assert (values >= f.infima() - 1e-12).all()
        assert not (f.is_indicator and values.any())
        if domain is None:
            assert np.isfinite(f.values(trial.v)).all()
        else:
            # As the step vanishes, the prox becomes the projection on the domain.
            assert domain.value(trial.p) == 0
            assert f.prox(trial.v, 1e-13) == pytest.approx(domain.prox(trial.v, 1.0), abs=1e-3)


@each_sample
def test_recession_is_the_function_seen_from_afar(f):
    # `f(far * d) / far` tends to the recession function, and so their proxes agree in the limit.
    recession = f.recession()
    assert recession.size == f.size
    for trial in some_trials(recession, scales=(1.0, 3.0)):
        errors = [
            abs(f.prox(far * trial.v, far * trial.step) / far - trial.p).max()
            for far in (1e20, 1e60)
        ]
        # The slope of `v log(v)` grows only as a logarithm, and the error falls as slowly.
        assert errors[1] <= 1e-9 or errors[1] <= 0.4 * errors[0]


@each_sample
def test_take_and_pickle(f):
    for groups in ([f.groups - 1], [f.groups - 1, 0][: f.groups]):
        entries = f.rows(np.arange(f.size))[groups].ravel()
        part = pickle.loads(pickle.dumps(f.take(entries)))
        for trial in some_trials(f, scales=(1.0,)):
            p = part.prox(trial.v[entries], trial.step)
            assert p == pytest.approx(trial.p[entries], abs=1e-12)
            assert part.values(p) == pytest.approx(f.values(trial.p)[groups], abs=1e-11)


@each_sample
def test_no_groups_and_broken_points_do_not_raise_or_hang(f):
    if f.groups > 1:
        empty, v = f.take(np.arange(0)), np.zeros(0)
        assert empty.jacobian(v, 1.0, empty.prox(v, 1.0)).apply(v).size == 0
        assert empty.value(v) == 0
    with np.errstate(all="ignore"):
        for broken in (np.nan, np.inf, -np.inf):
            v = np.ones(f.size)
            v[0] = broken
            assert np.isfinite(f.prox(v, 1.0)[f.width :]).all()


@each_sample
def test_extreme_arguments_and_steps(f):
    rng = np.random.default_rng(2)
    for scale in (0.0, 1e-100, 1e-12, 1.0, 1e12, 1e100):
        for step in (1e-12, 1e12):
            v = scale * rng.standard_normal(f.size)
            p = f.prox(v, step)
            J = f.jacobian(v, step, p).to_dense()
            assert np.isfinite(p).all()
            assert -1e-9 <= np.linalg.eigvalsh(J)[0] <= np.linalg.eigvalsh(J)[-1] <= 1 + 1e-9
            if f.is_indicator and not isinstance(f, Conjugate):
                assert f.value(p) == 0
                assert f.prox(p, step) == pytest.approx(p, abs=1e-12 * max(scale, 1.0))


@each_sample
def test_dual_norms_bound_the_subgradients(f):
    for trial in some_trials(f):
        norms = f.dual_norms(trial.v)
        if norms is not None:
            # The prox of a norm vanishes exactly when the step reaches the dual norm.
            step = norms.repeat(f.width)
            assert not f.prox(trial.v, step * (1 + 1e-12)).any()
            assert f.rows(f.prox(trial.v, step * (1 - 1e-12))).any(axis=1).all()


def within(condition):
    return np.where(condition, 0.0, np.inf)


def in_permutohedron(y, weights):
    slack = np.cumsum(weights) - np.cumsum(-np.sort(-y), axis=1)
    return within((slack.min(axis=1) >= -1e-9) & (slack[:, -1] <= 1e-9))


CONJUGATES = {
    "l1": lambda y: within(abs(y[:, 0]) <= 1.5 + RAMP + 1e-9),
    "norm2": lambda y: within(np.linalg.norm(y, axis=1) <= 1 + 1e-9),
    "norm inf": lambda y: within(abs(y).sum(axis=1) <= 1 + 1e-9),
    "tv": lambda y: within((abs(y.cumsum(axis=1)) <= np.array([1, 1, 1, 0]) + 1e-9).all(axis=1)),
    "rank loss": lambda y: in_permutohedron(y, np.array([3, 1, -1, -3]) / 6),
    "sum largest": lambda y: in_permutohedron(y, [1, 1, 0.5, 0]),
    "max": lambda y: in_permutohedron(y, [1, 0, 0, 0]),
    "log sum exp": lambda y: xlogy(y, y).sum(axis=1) + in_permutohedron(y, [1, 0, 0, 0]),
    "quad over lin": lambda y: within((y[:, :-1] ** 2).sum(axis=1) / 4 + y[:, -1] <= 1e-9),
    "sum squares": lambda y: (y**2).sum(axis=1) / 4,
    "huber": lambda y: y**2 / 4 + within(abs(y) <= 1.4 + 1e-9),
    "logistic": lambda y: xlogy(y, y) + xlogy(abs(1 - y), abs(1 - y)),
    "exp": lambda y: xlogy(y, y) - y,
    "neg log": lambda y: -1 - np.log(-y),
    "whole power 4": lambda y: 3 * (abs(y) / 4) ** (4 / 3),
    "power 0.5": lambda y: -1 / (4 * y),
    "entropy": lambda y: np.exp(y - 1),
    "box": lambda y: np.maximum(y[:, 0] * RAMP, y[:, 0] * (RAMP + 1)),
    "ball2": lambda y: np.array([0, 1, 5]) * np.linalg.norm(y, axis=1),
    "ball1": lambda y: np.array([0, 1, 5]) * abs(y).max(axis=1),
    "simplex": lambda y: np.array([0, 1, 5]) * y.max(axis=1),
}


@pytest.mark.parametrize("name", CONJUGATES)
def test_moreau_identity_with_known_conjugates(name):
    f = SAMPLES[name]
    for trial in some_trials(f, scales=(0.3, 3.0)):
        # Fenchel's equality holds only at the two parts of Moreau's decomposition.
        y = trial.subgradient
        known = CONJUGATES[name](f.rows(y)).ravel()
        assert f.values(trial.p) + known == pytest.approx(f.rows(trial.p * y).sum(axis=1), abs=1e-9)
        conjugate = Conjugate(f)
        dual = conjugate.prox(trial.v / trial.step, 1 / trial.step)
        assert dual == pytest.approx(y, abs=1e-11)
        assert conjugate.values(dual) == pytest.approx(known, abs=1e-7)


class Faulty(SumSquares):
    def __init__(self, **faults):
        super().__init__(2, 2)
        vars(self).update(faults)


def overwriting(v, step):
    v /= 1 + 2 * step
    return v


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"prox": lambda v, step: v / (1 + step)}, "does not minimise"),
        ({"prox": lambda v, step: v / (1 + 2.05 * step)}, "does not minimise"),
        ({"prox": lambda v, step: v[1:].copy()}, "shape"),
        ({"prox": lambda v, step: v * np.nan}, "not finite"),
        ({"prox": overwriting}, "new array"),
        ({"prox": lambda v, step: v / (1 + 2 * np.max(step))}, "array of steps"),
        ({"values": lambda v: np.full(2, np.inf)}, "value is inf"),
        ({"jacobian": lambda v, step, p: Structured(np.ones(4))}, "not the derivative"),
        ({"strong_convexity": 2.1}, "strong convexity 2.1 is too large"),
        ({"smoothness": 1.9}, "smoothness 1.9 is too small"),
    ],
)
def test_the_checks_name_each_fault(faults, message):
    with pytest.raises(ContractError, match=message):
        check_oracle(Faulty(**faults))


def test_joint_merges_tables_and_declines_what_it_cannot_prove():
    v = np.linspace(-0.4, 0.9, N)
    for f, g in [(l1(N), box(N, -1, 1)), (box(N, -1, 1), hinge(N)), (l1(N), squares(N))]:
        both = joint(f, g)
        assert isinstance(both, Piecewise)
        assert both.values(v) == pytest.approx(f.values(v) + g.values(v))
    for f, g in [
        (box(N, 0, 1), box(N, 2, 3)),
        (l1(N), hinge(N)),
        (NegLog(N), box(N, -2, -1)),
        (NegLog(N), box(N, -2, 0)),
        (Norm2(G, W), box(N, -1, 1)),
        (Norm2(G, W).transformed(shift=1.0), l1(N)),
        (TotalVariation(G, W), l1(N, 2 + RAMP)),
        (TotalVariation(G, W).transformed(shift=RAMP), l1(N)),
        (TotalVariation(G, W), Norm2(G, W)),
        (SortedL1(G, W, WEIGHTS), hinge(N)),
        (FUNCTIONS["group + l1"], box(N, -1, 1)),
    ]:
        assert joint(f, g) is None
        assert joint(g, f) is None


def test_whatever_joint_accepts_is_the_sum():
    pieces = [l1(N), l1(N, 2 + RAMP), box(N, 0.0), box(N, -1, BY_GROUP), hinge(N), squares(N)]
    pieces.append(joint(l1(N), box(N, 0.0)).transformed(1.0, SIGNED, RAMP))
    accepted = 0
    for f in SAMPLES.values():
        for piece in pieces if f.size == N else ():
            if both := joint(piece, f):
                accepted += 1
                check_oracle(both, scales=(2.0,), steps=(0.3,))
                p = both.prox(3 * RAMP[::-1], 0.3)
                assert both.value(p) == pytest.approx(f.value(p) + piece.value(p))
    assert accepted >= 100


def test_a_long_zero_function_has_no_table_and_acts_as_a_short_one():
    long, short = (Piecewise.zero(n).transformed(2.0, 3.0, 1.0) for n in (200_000, 5))
    v = np.sin(np.arange(200_000.0))
    assert long.table.strides[1] == 0 and long.take(np.arange(5)).size == 5
    assert long.value(v) == 0 and not long.pins(v).any() and not long.nearest_slope(v).any()
    assert long.prox(v, 1.0)[:5] == pytest.approx(short.prox(v[:5], 1.0))
