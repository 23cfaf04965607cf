# %% [markdown]
# ## Exercise 1
#
# The second derivative of $e^{\eta_i}$ is itself, and the other terms are linear.

# %%
free.solve()
design = X.to_numpy(float)
information = design.T @ (np.exp(eta.value)[:, None] * design)
assert np.allclose(free.covariance(beta), np.linalg.inv(information), rtol=1e-3, atol=1e-7)

# %% [markdown]
# ## Exercise 2
#
# The regions' columns add up to the intercept's. A number can move from one to the others and
# change no prediction, so the estimate is not unique. The constraint picks one, in which each
# region is compared with their average. What the data do fix, such as the effect of power, keeps
# its error.

# %%
full = X.assign(region_city=policies["region"] == "city")
gamma = im.Variable(coords=[full.columns])
rate = full @ gamma + np.log(policies["years"])
goal = im.Maximize(policies["claims"] @ rate - im.sum(im.exp(rate)))
loose = im.Problem(goal)
loose.solve()
try:
    loose.covariance(gamma)
except im.UnsupportedError as error:
    print(error)

centred = im.Problem(goal, [im.sum(gamma.loc[full.filter(like="region").columns]) == 0])
centred.solve()
error = centred.covariance(gamma.loc["power"]) ** 0.5
assert np.isclose(error, table.loc["power", "error"], rtol=1e-4)

# %% [markdown]
# ## Exercise 3
#
# The estimator has an intercept of its own, and `alpha=0` turns its penalty off.

# %%
from iadmm_model.estimators import ElasticNetGLM  # noqa: E402

model = ElasticNetGLM(family="poisson", alpha=0)
model.fit(X.drop(columns="intercept"), policies["claims"], offset=np.log(policies["years"]))
assert np.allclose(model.coef_, table.loc[model.feature_names_in_, "estimate"], atol=1e-3)
