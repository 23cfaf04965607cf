# %% [markdown]
# # 5. Choosing a split
#
# A function is $\sigma$-strongly convex if it is still convex after $\frac\sigma2\|z\|^2$ is taken
# away. IADMM may raise its penalty only as fast as the modulus $\sigma_g$ of the block $g$ allows,
# so the planner looks for a split that has one. There are three outcomes.

# %%
import time

import matplotlib.pyplot as plt
import numpy as np

import iadmm_model as im
from iadmm_model import plot

rng = np.random.default_rng(0)
A = im.Constant(rng.standard_normal((100, 400)), name="A")
d = im.Constant(A.value[:, :5].sum(axis=1) + 0.1 * rng.standard_normal(100), name="d")
x = im.Variable(400, name="x")

objectives = {
    "a ridge term": im.norm1(A @ x - d) + 10 * im.norm1(x) + 3 * im.sum_squares(x),
    "a smooth loss": im.sum_squares(A @ x - d) + 10 * im.norm1(x),
    "neither": im.norm1(A @ x - d) + 10 * im.norm1(x),
}
problems = {name: im.Problem(im.Minimize(objective)) for name, objective in objectives.items()}
for name, problem in problems.items():
    account = problem.explain()
    print(f"{name:14} {account.method:6} {account.route:7} sigma_g = {account.sigma_g:g}")

# %% [markdown]
# - The ridge $3\|x\|^2$ has the modulus 6, and it acts on $x$ itself.
# - The squared loss has a gradient with Lipschitz constant $L = 2$. Its conjugate is then
#   $1/L$-strongly convex, so IADMM runs on the *dual*, whose multiplier is minus $x$.
# - With neither, PPPM (the partial proximal point method) adds $\frac{\sigma_k}2\|z - z_k\|^2$,
#   solves that roughly by IADMM, moves the centre $z_k$ to the result, and repeats. The added term
#   vanishes as the centres converge, so the answer is that of the model as written.
#
# `explain()` also lists the splits that lost, and a route that does not apply is an error.

# %%
for name, why in problems["neither"].explain().lost.items():
    print(f"{name}: {why}")

try:
    problems["neither"].solve(route="dual")
except ValueError as error:
    print(f"\n{error}")

# %% [markdown]
# ## A race
#
# An elastic net has a smooth loss *and* a ridge, so all three apply. `route=` and `method=` enter
# each of them.

# %%
ridge = im.Parameter(nonneg=True, value=0.1)
net = im.Problem(im.Minimize(objectives["a smooth loss"] + ridge * im.sum_squares(x)))
entrants = {
    "IADMM on the dual": {"route": "dual"},
    "IADMM on the primal": {"route": "primal"},
    "PPPM on the primal": {"method": "pppm"},
}


def race():
    runs, seconds = {}, {}
    for name, choice in entrants.items():
        started = time.process_time()
        net.solve(finish=False, working_set=False, warm_start=False, **choice)
        runs[name], seconds[name] = net.solver_stats, time.process_time() - started
    return runs, seconds


race()  # a first run also imports modules, which would spoil its time
runs, seconds = race()
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.compare(runs, left)
right.barh(list(seconds), [1000 * t for t in seconds.values()], color=["C0", "C1", "C2"])
right.set(xlabel="milliseconds on this machine")
right.invert_yaxis()
plt.show()

for name, stats in runs.items():
    print(f"{name:20}{stats.num_iters:4} steps of {1e6 * seconds[name] / stats.num_iters:5.0f} us")
print("The planner chose the", net.explain().route, "and says of the primal:")
print(net.explain().lost["IADMM on the primal"])

# %% [markdown]
# Counted in steps, the dual comes last. But steps are not alike. On the primal, $g$ holds the
# 1-norm and sits beside the matrix, so each $z$-step is itself an elastic net, which takes several
# Newton steps. On the dual, the 1-norm gets a prox to itself and the $z$-step is a linear solve
# with a factorisation that is made once. So the race in seconds is much closer, and its winner
# depends on the data and the machine. Judge a split by steps *times* the cost of a step. The
# planner holds no race: it takes the first split in its list that applies.
#
# ## A trap: a map can destroy strong convexity
#
# $\|Mx - e\|^2$ is strongly convex in $x$ only if $M$ has full column rank. With fewer rows than
# columns it is flat along the null space. Here a constraint rules out the dual.

# %%
w = im.Variable(10)
for rows in (40, 6):
    M = A.value[:rows, :10]
    fit = im.Minimize(im.sum_squares(M @ w - d.value[:rows]))
    account = im.Problem(fit, [A.value[:3, 10:20] @ w <= 1]).explain()
    smallest = max(np.linalg.eigvalsh(2 * M.T @ M)[0], 0)
    print(f"{rows:3} rows: {account.method:5} sigma_g {account.sigma_g:.3f} <= {smallest:.3f}")

# %% [markdown]
# A linear programme has no curvature at all, so it goes to PPPM. The iterates need not be feasible
# on the way.

# %%
point = im.Variable(2, name="point")
sides = [point[0] + 2 * point[1] <= 4, 3 * point[0] + point[1] <= 6, point >= 0]
programme = im.Problem(im.Maximize(im.sum(point)), sides)
programme.solve(finish=False, working_set=False)
plot.iterates(programme)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Shrink the ridge weight in the first model. At what size does it stop counting, and why?
# 2. The classical SVM is `hinge(multiply(labels, A @ x + c)) + sum_squares(x)`, with an intercept
#    `c`. Predict the method before you ask.
# 3. Change the loss to `im.sum(im.huber(A @ x - d))`, then `im.norm2(A @ x - d)`. Predict each.
# 4. Run the race with a ridge of 100. What happens to the dual's steps, and why?
