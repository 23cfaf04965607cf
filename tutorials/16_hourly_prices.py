# %% [markdown]
# # 16. From hourly data to prices
#
# Four plants must meet the demand for power in each hour of three days, at the least cost. The data
# are generated, and come as they would from three different files, each in an order of its own.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import iadmm_model as im

rng = np.random.default_rng(0)
hours = pd.date_range("2030-01-07", periods=72, freq="h", name="hour")
plants = pd.DataFrame(
    {"cost": [0, 30, 55, 120], "ramp": [1000, 40, 150, 1000]},  # per MWh, and in MW an hour
    index=pd.Index(["wind", "coal", "gas", "peaker"], name="plant"),
)
wind = 150 + 140 * np.sin(np.arange(72) / 9)
available = pd.DataFrame({"peaker": 200, "gas": 250, "coal": 400, "wind": wind}, index=hours)
forecast = pd.Series(600 - 190 * np.cos(np.pi * (hours.hour - 3) / 12), hours) + rng.normal(
    0, 9, 72
)
forecast = forecast.sort_index(ascending=False)

# %% [markdown]
# ## The model
#
# The output has a row for each hour and a column for each plant. Every table that meets it is put
# in the order of those labels, so the order in the files does not matter. A plant's *ramp* limits
# how fast its output may change.

# %%
output = im.Variable(coords=[hours, plants.index], bounds=(0, available), name="output")
demand = im.Parameter(coords=[hours], value=forecast, name="demand")

balance = (demand == im.sum(output, axis=1)).set_label("balance")
ramps = im.abs(output[1:] - output[:-1]) <= plants["ramp"]
problem = im.Problem(im.Minimize(im.sum(output @ plants["cost"])), [balance, ramps])
total = problem.solve()
print(output.loc["2030-01-08 12:00":"2030-01-08 16:00"].to_pandas().round())

# %% [markdown]
# ## Prices are dual values
#
# The dual value of an hour's balance is what one more MWh in that hour would cost. Mostly that is
# the cost of the dearest plant that runs. Where a ramp binds, the extra MWh changes the hours
# around it too, and the price is none of the plants' costs.

# %%
prices, schedule = balance.to_pandas(), output.to_pandas()
print(prices.resample("D").agg(["min", "mean", "max"]).round(1))

_, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
schedule.clip(lower=0).plot.area(ax=top, ylabel="MW", linewidth=0)
prices.plot(ax=bottom, ylabel="price per MWh", drawstyle="steps-mid")
plt.show()

# %% [markdown]
# ## Scenarios
#
# `solve_many` takes a table with a row for each scenario, and the results keep their names.

# %%
scenarios = pd.DataFrame({"mild": 0.9 * forecast, "usual": forecast, "cold": 1.07 * forecast}).T
results = problem.solve_many({demand: scenarios})
mean_prices = results.to_pandas(balance).mean(axis=1)
print(results.to_pandas().assign(price=mean_prices).round(1))

# %% [markdown]
# ## When the lights go out
#
# Add a surge in one hour, beyond what all the plants can give. The message says which hour it is,
# and which plants are at their limits.

# %%
surge = forecast.copy()
surge["2030-01-08 15:00"] += 500
demand.value = surge
with warnings.catch_warnings(action="ignore"):  # the message also comes as a warning
    problem.solve()
print(problem.solver_stats.message)

# %% [markdown]
# ## Exercises
#
# 1. Go back to the forecast. Check the price of the dearest hour by adding 1 MWh to its demand.
# 2. Drop one hour from the forecast, and give it to `demand`. What happens, and why is that better
#    than a NaN or a zero?
# 3. Add a battery of 400 MWh and 100 MW that starts empty. Show that it saves at most what it would
#    earn at the old prices, and at least what it earns at the new ones.
