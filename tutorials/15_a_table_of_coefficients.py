# %% [markdown]
# # 15. From a DataFrame to a table of coefficients
#
# An insurer has 4,000 policies, each with its years of cover and its number of claims. How does the
# rate of claims depend on the driver, and how sure can we be? The policies are generated, so that
# we know the truth.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import iadmm_model as im

rng = np.random.default_rng(3)
policies = pd.DataFrame(
    {
        "power": rng.standard_normal(4000),
        "age": rng.choice(["18-29", "30-44", "45-59", "60+"], 4000),
        "region": rng.choice(["city", "suburb", "village"], 4000),
        "years": rng.uniform(0.5, 3, 4000),
    }
)

# %% [markdown]
# A column of categories becomes a column of zeros and ones for each category but the first, which
# the intercept stands for.

# %%
X = pd.get_dummies(policies[["power", "age", "region"]], drop_first=True).assign(intercept=1)
truth = pd.Series([0.2, -0.3, -0.5, -0.5, -0.2, -0.4, -1.0], X.columns)
policies["claims"] = rng.poisson(policies["years"] * np.exp(X.astype(float) @ truth))
print(policies.head())

# %% [markdown]
# ## The likelihood
#
# The claims of policy $i$ are Poisson with the mean $e^{\eta_i}$, where
# $\eta_i = x_i^\top\beta + \log \text{years}_i$. Up to a constant, the log-likelihood is
# $\sum_i \text{claims}_i\,\eta_i - e^{\eta_i}$. The coefficients take their names from the columns.

# %%
beta = im.Variable(coords=[X.columns], name="beta")
eta = X @ beta + np.log(policies["years"])
likelihood = im.Maximize(policies["claims"] @ eta - im.sum(im.exp(eta)))
free = im.Problem(likelihood)
free.solve()

# %% [markdown]
# ## The errors
#
# The more sharply the log-likelihood bends at its peak, the better the data fix the estimate. In a
# large sample its covariance is the inverse of that curvature, which `covariance` returns.

# %%
table = pd.DataFrame({"estimate": beta.to_pandas(), "error": np.diag(free.covariance(beta)) ** 0.5})
print(table.assign(z=table["estimate"] / table["error"], truth=truth).round(3))

_, ax = plt.subplots(layout="constrained")
ax.errorbar(
    table["estimate"], table.index, xerr=1.96 * table["error"], fmt="o", label="95% interval"
)
ax.plot(truth, truth.index, "x", label="truth")
ax.legend()
plt.show()

# %% [markdown]
# Any expression has an error too. How many times as often does a village claim as a suburb?

# %%
ratio = im.exp(beta.loc["region_village"] - beta.loc["region_suburb"])
print(f"{ratio.value:.2f} times, with an error of {free.covariance(ratio) ** 0.5:.2f}")

# %% [markdown]
# ## A restriction
#
# The tariff is to have one rate for all drivers from 45 on. That is a constraint. The two groups
# then pool their data, so their error falls. Twice the loss in log-likelihood tests the
# restriction: if it is true, that exceeds 3.84 in one sample out of twenty.

# %%
pooled = im.Problem(likelihood, [beta.loc["age_45-59"] == beta.loc["age_60+"]])
pooled.solve()
table["pooled"] = beta.to_pandas()
table["pooled error"] = np.diag(pooled.covariance(beta)) ** 0.5
statistic = 2 * (free.value - pooled.value)
print(table.round(3), f"likelihood ratio statistic {statistic:.2f}", sep="\n")

# %% [markdown]
# ## What a penalty does to errors
#
# A lasso picks the coefficients that matter, and `support` names them. Its covariance holds the
# others at zero, as if they had been known in advance. They were picked from the same data, so
# these errors are **no basis for tests or intervals**. An error of zero says only that the lasso
# left a coefficient out.

# %%
size = im.norm1(beta.loc[X.columns.drop("intercept")])
lasso = im.Problem(im.Maximize(likelihood.expr - 60 * size))
lasso.solve()
kept = lasso.support(size)
errors = pd.Series(np.diag(lasso.covariance(beta)) ** 0.5, X.columns)
print(pd.DataFrame({"kept": kept, "error": errors}).dropna().round(3))

# %% [markdown]
# ## Exercises
#
# 1. Check the first covariance against the formula $(X^\top \operatorname{diag}(e^\eta) X)^{-1}$.
# 2. Keep a column for every region, beside the intercept. Why does `covariance` refuse? Mend it by
#    making the regions' coefficients add up to zero.
# 3. Fit the first model with `ElasticNetGLM`, with the years of cover as an offset.
