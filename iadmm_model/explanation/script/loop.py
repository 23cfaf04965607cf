"""The text of the script's loop, for each split, z-step, method and rule."""

from __future__ import annotations

PRIMAL_Y = "y = prox_f(C @ z - b + multiplier / (beta * W), 1 / (beta * W))"
DUAL_Y = """\
# f is a conjugate, so Moreau's identity gives its prox. The inner prox is the model's x.
x = prox_f_conjugate(-multiplier - beta * W * (C @ z), beta * W)
y = -C @ z - (multiplier + x) / (beta * W)"""

_RULES = {
    "adaptive": "beta = high if primal > dual else low if primal < dual / 10 else beta",
    "accelerated": "beta = high",
}
_HEURISTIC = "beta *= 1.5 if primal > 10 * dual else 1 / 1.5 if primal < dual / 10 else 1"
_OUTER = """\
# PPPM: once this subproblem is roughly solved, move its anchor and lower its weight.
if primal < whole / 10 and max(primal, dual) < 1 / (10 * outer**3):
    anchor, outer, sigma = z, outer + 1, max(sigma / 2, 1e-6)"""
_DOUBLING = """
    if len(history) > 3 and np.all(np.diff([step[2] for step in history[-4:]]) > 0):
        beta *= 2  # it was still rising"""


def setup(linearised: bool, proximal: bool, rule: str) -> list[str]:
    lines = [
        "",
        "# The diagonal weights W and V put the rows and the columns of C in like units.",
        "W, V = W * np.ones(C.shape[0]), V * np.ones(C.shape[1])",
        "gram, units = C.T @ (W[:, None] * C), np.sqrt(np.outer(V, V))",
        "bound = np.linalg.eigvalsh(gram / units)[-1] or 1.0  # the largest eigenvalue of C'C",
    ]
    if proximal:
        lines.append("sigma, anchor, outer = 0.5, 0.0, 1  # PPPM adds sigma/2 |z - anchor|^2 to g")
    elif rule in _RULES:
        least = "np.min(H / V)" if linearised else "max(np.linalg.eigvalsh(H / units)[0], 0)"
        lines.append(f"sigma = {least}  # the strong convexity of g")
    return [*lines, "z, multiplier, history = np.zeros(V.size), np.zeros(W.size), []"]


def iteration(dual: bool, linearised: bool, proximal: bool, rule: str, answer: str) -> list[str]:
    violation = "y + C @ z" if dual else "C @ z - b - y"
    sections = [
        f"# 1. Minimise the augmented Lagrangian over y.\n{DUAL_Y if dual else PRIMAL_Y}",
        _z_step(dual, linearised, proximal, violation),
        f"# 3. Move the multiplier along the violation.\nviolation = {violation}\n"
        "multiplier = multiplier + gamma * beta * W * violation",
        _stop(dual, linearised, proximal, answer),
    ]
    if rule in _RULES:
        sections.append(
            "# 4. Choose the next penalty from the interval that keeps convergence.\n"
            "low, high = max(beta / 1.5, 1e-6), np.sqrt(beta**2 + 0.9999 * sigma * beta / bound)\n"
            + _RULES[rule]
        )
    elif rule == "heuristic":
        sections.append(f"# 4. Balance the residuals. No theorem covers this.\n{_HEURISTIC}")
    if proximal:
        sections.append(_OUTER + _DOUBLING * (rule in _RULES))
    return "\n\n".join(sections).splitlines()


def _z_step(dual: bool, linearised: bool, proximal: bool, violation: str) -> str:
    proximal_term = " + sigma * V * anchor" * proximal
    if linearised:
        weight = "(beta * bound + sigma)" if proximal else "beta * bound"
        return (
            "# 2. Over z. C ties its entries together, so linearise the penalty: a prox is left.\n"
            f"slope = C.T @ (multiplier + beta * W * ({violation}))\n"
            f"s = 1 / (H + {weight} * V)\n"
            f"previous, z = z, prox_g(s * (beta * bound * V * z - slope - c{proximal_term}), s)"
        )
    target = "-beta * W * y" if dual else "beta * W * (y + b)"
    matrix = "H + beta * gram" + " + np.diag(sigma * V)" * proximal
    return (
        "# 2. Over z: a linear solve. A factorisation could be kept while beta stands still.\n"
        f"right_side = C.T @ ({target} - multiplier) - c{proximal_term}\n"
        f"previous, z = z, np.linalg.solve({matrix}, right_side)"
    )


def _stop(dual: bool, linearised: bool, proximal: bool, answer: str) -> str:
    moved = "norm(z - previous, bound * V)" if linearised else "norm(C @ (z - previous), W)"
    lines = [
        "# The relative residuals. The library also asks for a small duality gap.",
        f"size = max(norm(y, W), {'' if dual else 'norm(b, W), '}norm(z, V), 1e-100)",
        "scale = max(norm(multiplier, 1 / W), 1e-6 * beta * size)",
        "primal = norm(violation, W) / max(size, 1e-6 * scale / beta)",
        f"dual = beta * {moved} / scale",
    ]
    if proximal:
        lines.append("whole = max(dual, sigma * norm(z - anchor, V) / scale)  # without the anchor")
    residual = "whole" if proximal else "dual"
    lines += [f"history.append((primal, {residual}, beta))", f"if max(primal, {residual}) <= tol:"]
    return "\n".join([*lines, f"    return {answer}, np.array(history)"])
