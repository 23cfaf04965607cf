"""Random pairings of a loss, a penalty and a constraint."""

import numpy as np

GROUP = 5

# Each takes the language, the scores, the responses and their signs.
LOSSES = {
    "squares": lambda cp, s, y, signs: 0.5 * cp.sum_squares(s - y) / y.size,
    "Huber": lambda cp, s, y, signs: 0.5 * cp.sum(cp.huber(s - y, 1.0)) / y.size,
    "absolute": lambda cp, s, y, signs: cp.norm1(s - y) / y.size,
    "quantile": lambda cp, s, y, signs: cp.sum(cp.maximum(1.4 * (y - s), 0.6 * (s - y))) / y.size,
    "square root": lambda cp, s, y, signs: cp.norm2(s - y) / y.size**0.5,
    "logistic": lambda cp, s, y, signs: 2 * cp.sum(cp.logistic(-cp.multiply(signs, s))) / y.size,
    "hinge": lambda cp, s, y, signs: cp.sum(cp.pos(1 - cp.multiply(signs, s))) / y.size,
    "squared hinge": lambda cp, s, y, signs: (
        0.5 * cp.sum(cp.square(cp.pos(1 - cp.multiply(signs, s)))) / y.size
    ),
}
PENALTIES = {
    "l1": lambda cp, w: cp.norm1(w),
    "weighted l1": lambda cp, w: np.linspace(0.5, 1.5, w.size) @ cp.abs(w),
    "elastic net": lambda cp, w: cp.norm1(w) + 0.5 * cp.sum_squares(w),
    "ridge": lambda cp, w: cp.sum_squares(w),
    "groups": lambda cp, w: 1.5 * cp.sum(cp.norm(cp.reshape(w, (-1, GROUP), order="C"), 2, axis=1)),
    "fused": lambda cp, w: 0.6 * cp.norm1(w) + 0.3 * cp.norm1(cp.diff(w)),
}
CONSTRAINTS = {
    "none": lambda cp, w: [],
    "nonnegative": lambda cp, w: [w >= 0],
    "box": lambda cp, w: [w >= -0.3, w <= 0.3],
    "zero sum": lambda cp, w: [cp.sum(w) == 0],
    "simplex": lambda cp, w: [w >= 0, cp.sum(w) == 3],
    "l1 ball": lambda cp, w: [cp.norm1(w) <= 2],
    "l2 ball": lambda cp, w: [cp.norm2(w) <= 0.7],
    "five rows": lambda cp, w: [np.random.default_rng(1).standard_normal((5, w.size)) @ w >= 0.5],
}


def data(n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    X[:, 1:] += 0.5 * X[:, :-1]
    truth = np.zeros(p)
    truth[rng.choice(p, 10, replace=False)] = rng.choice([-0.5, 0.5], 10)
    return X, X @ truth + 0.5 * rng.standard_normal(n)


def pairings(count, seed=0):
    """So many different triples of names."""
    kinds = [list(kind) for kind in (LOSSES, PENALTIES, CONSTRAINTS)]
    shape = tuple(map(len, kinds))
    drawn = np.random.default_rng(seed).choice(np.prod(shape), count, replace=False)
    return [tuple(map(list.__getitem__, kinds, np.unravel_index(k, shape))) for k in drawn]


def model(cp, names, X, y):
    shape, (loss, penalty, constraint) = X.shape, names
    w, c = cp.Variable(shape[1]), cp.Variable()
    weight = np.sqrt(np.log(shape[1]) / shape[0]) / 2
    cost = LOSSES[loss](cp, X @ w + c, y, np.sign(y)) + weight * PENALTIES[penalty](cp, w)
    return cp.Problem(cp.Minimize(cost), CONSTRAINTS[constraint](cp, w)), w, c
