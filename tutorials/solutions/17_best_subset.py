# %% [markdown]
# ## Exercise 1

# %%
import itertools
import warnings

pairs = itertools.combinations(range(20), 2)
least = min(np.linalg.lstsq(X[:, pair], y, rcond=None)[1][0] for pair in pairs)
size.value = 2
assert np.isclose(subset.solve(), least)

# %% [markdown]
# ## Exercise 2
#
# The LASSO does. Where the signal is weak, the best subset fits the noise as well as it can, and
# does not shrink what it has chosen.

# %%
noisy = X @ truth + 6 * rng.standard_normal((5, 60))
size.value, weight.value = 4, 80
misses = [error(p.solve_many({target: noisy})[coef], *test).mean() for p in (lasso, subset)]
print("mean test error: LASSO {:.1f}, best four {:.1f}".format(*misses))
assert misses[0] < misses[1]

# %% [markdown]
# ## Exercise 3
#
# The status is `user_limit`. The optimum lies between the proved bound and the incumbent's value.

# %%
size.value = 7
with warnings.catch_warnings():
    warnings.simplefilter("ignore", im.LimitWarning)
    incumbent = subset.solve(max_iter=5)
assert subset.status == "user_limit"
assert subset.solver_stats.bound <= 60 * error(subsets[6], X, y) <= incumbent + 1e-6
