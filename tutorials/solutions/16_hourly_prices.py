# %% [markdown]
# ## Exercise 1
#
# The cost is piecewise linear in the demand, so a small step costs exactly the price.

# %%
dearest = prices.idxmax()
demand.value = forecast + (forecast.index == dearest)
rise = problem.solve(tol=1e-9) - total
print(f"at {dearest} the price is {prices[dearest]:.1f}, and the cost rises by {rise:.1f}")
assert np.isclose(rise, prices[dearest], rtol=0.02)

# %% [markdown]
# ## Exercise 2
#
# The error names the hour, and the Parameter keeps its value. A zero would have given a schedule
# that looks right, and switches every plant off for an hour.

# %%
try:
    demand.value = forecast.drop(dearest)
except ValueError as error:
    print(error)
assert demand.loc[dearest].value == forecast[dearest] + 1

# %% [markdown]
# ## Exercise 3
#
# The cost is convex in the demand, and the prices are its slopes. The battery moves the demand, so
# the saving lies between what the slopes at the two ends predict. By trading it evens out the
# prices that it lives on.

# %%
demand.value = forecast
charge = im.Variable(coords=[hours], bounds=(-100, 100))
stored = im.cumsum(charge)
market = demand + charge == im.sum(output, axis=1)
saved = total - im.Problem(problem.objective, [market, ramps, stored >= 0, stored <= 400]).solve()

at_old, at_new = -(prices @ charge).value, -(market.to_pandas() @ charge).value
print(f"earns {at_new:,.0f}, saves {saved:,.0f}, would earn {at_old:,.0f} at the old prices")
assert 0 < at_new - 1 <= saved <= at_old + 1
