# %% [markdown]
# # 8. Rates, and when to take Newton steps
#
# How many steps does another digit cost? At a rate of $O(1/k)$, ten times as many. At $O(1/k^2)$,
# about three times as many. At a *linear* rate $O(\rho^k)$, a fixed number more. We measure all
# three with the loop of tutorial 3, on $f(Az - d) + \frac\sigma2\|z\|^2$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import iadmm_model as im
from iadmm_model import plot

rng = np.random.default_rng(0)
A, d, sigma = rng.standard_normal((20, 40)), 5 * rng.standard_normal(20), 20.0
eigenvalues = np.linalg.eigvalsh(A @ A.T)


def admm(prox_f, beta, steps, accelerated=False):
    """Returns each step's y, z and penalty."""
    z, multiplier, history = np.zeros(40), np.zeros(20), []
    for _ in range(steps):
        y = prox_f(A @ z - d + multiplier / beta, 1 / beta)
        z = np.linalg.solve(
            sigma * np.eye(40) + beta * A.T @ A, A.T @ (beta * (d + y) - multiplier)
        )
        multiplier = multiplier + beta * (A @ z - d - y)
        history.append((y, z, beta))
        if accelerated:
            beta = np.sqrt(beta**2 + sigma * beta / eigenvalues[-1])
    return map(np.array, zip(*history, strict=True))


def prox_l1(v, s):
    return v - np.clip(v, -s, s)


def violations(y, z):
    return np.linalg.norm(z @ A.T - d - y, axis=1)


def averaged(iterates, betas):
    return np.cumsum(betas[:, None] * iterates, axis=0) / np.cumsum(betas)[:, None]


# %% [markdown]
# ## Two rates for the average, and one for the last iterate
#
# The theorems speak of the *average* $(\bar y, \bar z)$ of the iterates, weighted by their
# penalties. To see why, add up the multiplier steps. The sum telescopes:
#
# $$A\bar z - d - \bar y = \frac{\lambda_k - \lambda_0}{\beta_1 + \dots + \beta_k}$$
#
# The multipliers stay bounded, so the violation falls as that sum grows. A fixed penalty gives
# $O(1/k)$. The top of IADMM's interval grows like $k$, which gives $O(1/k^2)$; it takes a strongly
# convex $g$ to keep the multipliers bounded meanwhile. On logarithmic axes the slopes are $-1$
# and $-2$.
#
# If $f$ is smooth as well, the last iterate converges linearly: a straight line when only the
# vertical axis is logarithmic. For $f = \frac12\|y\|^2$ we can find $\rho$. Along each eigenvector
# of $AA^\top$, both reflections of tutorial 6 multiply by a number, and the slowest one decides.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
k, curves = np.arange(1, 1001), {}
for power, name in ((1, "fixed"), (2, "accelerated")):
    y, z, betas = admm(prox_l1, 0.5, 1000, accelerated=power == 2)
    curves[name] = violations(averaged(y, betas), averaged(z, betas))
    (line,) = left.loglog(k, curves[name], label=name)
    reference = 3 * curves[name][-1] * (1000 / k[29:]) ** power
    left.loglog(k[29:], reference, ":", color=line.get_color(), label=f"slope $-{power}$")
left.set(title=r"$f = \|y\|_1$: the average", xlabel="step $k$", ylabel="violation")
left.legend()


def predicted_rate(beta):
    pulls = beta * eigenvalues / sigma
    return np.max(1 + (1 - beta) / (1 + beta) * (1 - pulls) / (1 + pulls)) / 2


y, z, _ = admm(lambda v, s: v / (1 + s), 5.0, 80)
linear, rho = violations(y, z), predicted_rate(5.0)
right.semilogy(k[:80], linear, label="fixed")
right.semilogy(k[:80], 10 * linear[0] * rho ** k[:80], ":", label=rf"$\rho^k$, $\rho$ = {rho:.2f}")
right.set(title=r"$f = \|y\|^2/2$: the last iterate", xlabel="step $k$", ylabel="violation")
right.legend()
plt.show()

# %% [markdown]
# ## When to leave a first-order method
#
# These are guarantees, and the last iterate often does better than the average. On a piecewise
# linear model it ends by converging linearly, once it has found which entries sit on their kinks.
# But $\rho$ may be very near 1: ADMM gets close quickly, and then crawls.
#
# A prox has a derivative almost everywhere. For soft thresholding it is 0 or 1, and says just which
# entries are on the kink. *Semismooth Newton* steps use it to minimise the augmented Lagrangian
# over both blocks at once. That is the method of multipliers again, with its few rounds. Each step
# factors a new matrix, where ADMM uses one factorisation many times.

# %%
features, target = load_diabetes(return_X_y=True)
features, target = features / features.std(axis=0), (target - target.mean()) / target.std()
x = im.Variable(10)
problem = im.Problem(im.Minimize(im.norm1(features @ x - target) + 10 * im.sum_squares(x)))

runs = {}
_, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
finishes = {"IADMM alone": False, "With Newton": "semismooth_newton"}
for ax, (title, finish) in zip(axes, finishes.items(), strict=True):
    problem.solve(finish=finish, warm_start=False, tol=1e-7)
    runs[finish] = stats = problem.solver_stats
    plot.residuals(stats, ax).set_title(title)
    print(f"{title:12}{stats.num_iters:5} IADMM steps and {stats.newton_iters:3} Newton steps")
plt.show()

# %% [markdown]
# Mind the horizontal axes: IADMM alone takes over ten times as many steps.
#
# By default the library measures the rate as it goes, predicts the steps that are left, and leaves
# when they would cost more than the Newton steps. With ten columns a factorisation is nearly free.
# For the image of tutorial 7 it is dear and a few digits suffice, so cheap steps win.
#
# | Stay with ADMM when | Take Newton steps when |
# | --- | --- |
# | two or three digits are enough | you need six or more, or exact zeros and active sets |
# | a factorisation costs thousands of steps | the matrix is small, or sparse with little fill |
# | the residuals fall steadily | they have flattened out |

# %% [markdown]
# ## Exercises
#
# 1. Does the objective's error at the average have the same two slopes? And how does the last
#    iterate of the fixed penalty compare with its average?
# 2. Which penalty makes $\rho$ least? Check the prediction by a run.
# 3. From the steps 20 to 40 of IADMM alone, predict how many it needs to reach $10^{-7}$. Compare.
