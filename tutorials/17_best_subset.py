# %% [markdown]
# # 17. The LASSO and the best subset
#
# The LASSO stands in for a problem that we would often rather solve: the best fit with at most `k`
# regressors. That one is not convex, but booleans can state it, and branch and bound can prove its
# optimum. Here four of twenty correlated regressors matter.

# %%
import matplotlib.pyplot as plt
import numpy as np

import iadmm_model as im

rng = np.random.default_rng(1)
mixing = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20))))
truth = np.zeros(20)
truth[[3, 5, 11, 13]] = [2.0, -1.5, 1.5, -1.0]


def sample(count, noise=1.0):
    X = rng.standard_normal((count, 20)) @ mixing.T
    return X, X @ truth + noise * rng.standard_normal(count)


def error(coef, X, y):
    return np.mean((coef @ X.T - y) ** 2, axis=-1)


(X, y), test = sample(60), sample(5000)
coef, target = im.Variable(20, name="coef"), im.Parameter(60, name="y", value=y)
fit = im.sum_squares(X @ coef - target)

# %% [markdown]
# ## The LASSO's path
#
# One weight both selects and shrinks. A weight that is small enough to leave the true coefficients
# alone lets others in.

# %%
weight = im.Parameter(name="weight", nonneg=True)
lasso = im.Problem(im.Minimize(fit + weight * im.norm1(coef)))
weights = np.geomspace(150, 1, 40)
path = lasso.solve_many({weight: weights})[coef]
lasso_best = path[error(path, *test).argmin()]
print("the best LASSO keeps", np.flatnonzero(lasso_best))

# %% [markdown]
# ## The best subset
#
# A boolean for each regressor switches it on. The 10 is a *big-M*: a bound that no coefficient will
# reach. A coefficient that is switched off comes back as exactly zero.

# %%
used, size = im.Variable(20, name="used", boolean=True), im.Parameter(name="size", value=4)
rules = [im.abs(coef) <= 10 * used, im.sum(used) <= size]
subset = im.Problem(im.Minimize(fit), rules)
subset.solve(verbose=True)
print("the best four are", np.flatnonzero(coef.value))
assert np.array_equal(coef.value != 0, truth != 0)

# %% [markdown]
# Each node of the search fixes some booleans, and lets the others lie between 0 and 1. That convex
# problem bounds every subset below the node. The search ends when the lowest bound meets the
# *incumbent*, the best subset so far. It has then ruled out all 4,845 subsets without trying them.

# %%
assert subset.solver_stats.nodes < 4845 / 10
sizes = np.arange(1, 8)
subsets = subset.solve_many({size: sizes})[coef]
errors = error(lasso_best, *test), error(subsets[3], *test)
print("test error: the best LASSO {:.2f}, the best four {:.2f}, the noise 1".format(*errors))
assert errors[1] < errors[0]

_, (left, right) = plt.subplots(1, 2, layout="constrained")
left.plot(np.count_nonzero(path, axis=1), error(path, *test), ".", label="LASSO")
left.plot(sizes, error(subsets, *test), "o-", label="best subset")
left.set(xlabel="regressors kept", ylabel="test error")
left.legend()
right.bar(np.arange(20), truth, color="0.8", label="truth")
right.plot(lasso_best, ".", label="best LASSO")
right.plot(subsets[3], "x", label="best four")
right.set(xlabel="regressor", ylabel="coefficient")
right.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Check the best pair of regressors against least squares on all 190 pairs.
# 2. Raise the noise to 6, and compare the two methods over five samples. Which predicts better?
# 3. Stop the search for the best seven after five nodes. What is known of the optimum then?
