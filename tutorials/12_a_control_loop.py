# %% [markdown]
# # 12. A control loop
#
# Park a cart whose motor is weak and whose track ends just beyond the parking place. At each tick,
# plan the next two seconds, apply the plan's first force, and plan again from wherever the cart
# then is. That is *model predictive control*: one model, solved for one state after another.

# %%
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np

import iadmm_model as im

tick, horizon = 0.1, 20
A, B = np.array([[1, tick], [0, 1]]), np.array([[tick**2 / 2], [tick]])

state = im.Parameter(2, name="state")
X, U = im.Variable((2, horizon + 1), name="X"), im.Variable((1, horizon), name="U")
dynamics = [X[:, 0] == state, X[:, 1:] == A @ X[:, :-1] + B @ U]
limits = [U >= -1, U <= 1, X[0, 1:] <= 0.2]
cost = im.sum_squares(X[0]) + 0.1 * im.sum_squares(X[1]) + 0.02 * im.sum_squares(U)
problem = im.Problem(im.Minimize(cost), dynamics + limits)

# %% [markdown]
# ## The loop
#
# Only the Parameter changes, so the model is lowered once. Each solve starts from the limits that
# were active in the last one, and mostly needs a few Newton steps to see which have changed.

# %%
rng = np.random.default_rng(0)
states, forces, seconds = [np.array([-3.0, 0.0])], [], []
for gust in 0.1 * rng.standard_normal(70):
    state.value = states[-1]
    started = time.perf_counter()
    problem.solve()
    seconds.append(time.perf_counter() - started)
    assert problem.status == "optimal"
    forces.append(U.value[0, 0])
    states.append(A @ states[-1] + B[:, 0] * (forces[-1] + gust))
print(f"a typical solve takes {1e3 * np.median(seconds):.2f} ms")

_, ax = plt.subplots(layout="constrained")
ax.plot(tick * np.arange(71), np.array(states), label=["position", "speed"])
ax.step(tick * np.arange(70), forces, where="post", label="force")
ax.set(xlabel="seconds")
ax.legend()
plt.show()

# %% [markdown]
# ## The whole control law at once
#
# These states do not depend on each other, so they form a batch. From some, the cart is too fast to
# stop before the end of the track. Those instances are infeasible, and the others are unaffected.

# %%
speeds = np.linspace(-1, 2, 25)
with warnings.catch_warnings(action="ignore"):  # one warning counts the infeasible instances
    law = problem.solve_many({state: [[-1.0, speed] for speed in speeds]})
print(f"the highest speed that can be saved: {speeds[law.status == 'optimal'].max():.2f}")
assert speeds[law.status == "optimal"].max() <= (2 * 1.2) ** 0.5  # braking over 1.2 metres

_, ax = plt.subplots(layout="constrained")
ax.plot(speeds, law[U][:, 0, 0], "o-")
ax.set(xlabel="speed, one metre before the place", ylabel="first force")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Solve the batch again with the cart one metre further back. Why is no
#    instance infeasible now, though the motor is as weak as before?
# 2. Make the end of the track soft, with `100 * im.sum(im.pos(X[0] - 0.2))` in the cost. Where the
#    hard model is feasible, how does the first force change?
# 3. Near the origin the law is linear. Find its gains with `solve(requires_grad=True)` and
#    `backward()`, and compare them with those from `scipy.linalg.solve_discrete_are`.
