"""The sections on the method: why it was chosen, its steps, its guarantee, and the alternatives."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods.iadmm import loop
from iadmm_backends.methods.iadmm.linearised.schedules import CLIMB, MOST_RESTARTS
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import GAMMA
from iadmm_model.explanation.facts import Entry, Facts
from iadmm_model.explanation.notation import Line, Math, Piece, Section, line, listed, of
from iadmm_model.lowering.stand_in import StandIn

_BETA = Math("beta", r"\beta")
_SOLVERS = {
    "spectral": "a linear solve, by one eigendecomposition that serves every penalty",
    "dense Cholesky": "a linear solve, by a dense Cholesky factorisation",
    "sparse LDL'": "a linear solve, by a sparse LDL factorisation",
    "conjugate gradients": "a linear solve, by conjugate gradients",
    "picking": "exactly, by one prox, since each row of C picks one entry",
    "projected Newton": "by projected Newton steps, with conjugate gradients",
    "linearised": "linearised: two products and one prox",
    "semismooth Newton": "by semismooth Newton on its dual",
}
_RULES = {
    "adaptive": "the top while the primal residual is the larger, and the bottom when the dual "
    "one is 10 times larger",
    "accelerated": "always the top",
}


def is_one_prox(facts: Facts) -> bool:
    return facts.plan.z_step == "prox"


def reason_section(facts: Facts) -> Section:
    plan = facts.plan
    value = Math("sigma_g = #0", r"\sigma_g = #0", float(plan.sigma_g))
    origin: list[Piece]
    if facts.is_dual and plan.sigma_g:
        constant = Math("L = #0", None, 1.0 / plan.sigma_g)
        origin = [" is ", Math("1 / L"), ", where ", constant, " bounds the curvature of "]
        origin += _named(facts.terms("g"))
    elif plan.sigma_g:
        origin = [" is a lower bound on the curvature of ", *_named(facts.curved())]
    elif curved := facts.curved():
        origin = [
            ": the curvature of ",
            *_named(curved),
            " is zero or negligible in some direction",
        ]
    else:
        origin = [": no term of ", Math("$g"), " is strongly convex"]
    if facts.options.method == "pppm":
        origin = [": PPPM relies on its own proximal term"]
    return Section("Why", [line("", plan.reason), line("", value, *origin, ".")])


def rivals_section(facts: Facts) -> Section:
    lines = [line(name, f"{why}.") for name, why in facts.plan.lost]
    return Section("Splits that lost", lines or [line("", "None was weighed against one prox.")])


def _restarts(facts: Facts) -> bool:
    return facts.options.restarts and facts.options.penalty == "adaptive"


def steps_section(facts: Facts) -> Section:
    plan = facts.plan
    if is_one_prox(facts):
        return Section("Steps", [line("", "One prox gives the answer. Nothing is iterated.")])
    if facts.is_dual:
        first = Math(
            "$y = prox(-$C$z - lambda / (beta $W)) for $f, with s = 1 / (beta $W)",
            r"$y \leftarrow \mathrm{prox}_{$f / (\beta $W)}(-$C $z - \lambda / (\beta $W))",
        )
        violation = Math("$y + $C$z", "$y + $C $z")
    else:
        first = Math(
            "$y = prox($C$z - $b + lambda / (beta $W)) for $f, with s = 1 / (beta $W)",
            r"$y \leftarrow \mathrm{prox}_{$f / (\beta $W)}($C $z - $b + \lambda / (\beta $W))",
        )
        violation = Math("$C$z - $b - $y", "$C $z - $b - $y")
    second: list[Piece] = [
        Math(
            "$z = argmin $g($z) + lambda'$C$z + beta/2 |#0|_$W^2",
            r"$z \leftarrow \arg\min_{$z}\ $g($z) + \lambda^\top $C $z"
            r" + \frac{\beta}{2} \|#0\|_{$W}^2",
            violation,
        )
    ]
    if plan.method == "PPPM":
        text, latex = "+ sigma/2 |$z - center|_$V^2", r"\frac{\sigma}{2} \|$z - \mathrm{center}\|"
        second += [" ", Math(text, rf"+\ {latex}_{{$V}}^2")]
    how: list[Piece] = [_SOLVERS.get(plan.z_step, plan.z_step)]
    if plan.q_bound:
        text, latex = "+ beta/2 |$z - previous|_$Q^2", r"\frac{\beta}{2} \|$z - \mathrm{previous}\|"
        second += [" ", Math(text, rf"+\ {latex}_{{$Q}}^2")]
        less = (" - $C'$W$C", r" - $C^\top $W $C") if plan.z_step == "linearised" else ("", "")
        how += [", with ", Math("$Q = #0 $V" + less[0], r"$Q = #0\,$V" + less[1], plan.q_bound)]
    third = Math(
        "lambda = lambda + #0 beta $W (#1)",
        r"\lambda \leftarrow \lambda + #0\,\beta $W (#1)",
        1.0 if plan.schedule else GAMMA,
        violation,
    )
    lines = [line("1.", first), line("2.", *second), line("", *how), line("3.", third)]
    lines.append(line("4.", *_penalty(facts)))
    if plan.method == "PPPM":
        outer = "Once these steps have roughly converged, PPPM moves the center to "
        sigma = Math("sigma", r"\sigma")
        lines.append(line("5.", outer, Math("$z"), " and halves ", sigma, ", down to a floor."))
    return Section("Steps", lines + _notes(facts))


def _penalty(facts: Facts) -> list[Piece]:
    plan, rule = facts.plan, facts.options.penalty
    restart: list[Piece] = [
        f"at most {loop.MOST_RESTARTS} restarts, when the residuals stay far apart."
    ]
    if plan.schedule == "averaging":
        back = "Step k of a run is reflected, and returns 1 / (k + 1) of the way to its start. "
        moves = f" changes only between runs, at most {MOST_RESTARTS} times."
        return [back, _BETA, moves if _restarts(facts) else " stays as it is."]
    if plan.schedule == "falling":
        dual = "These are also the steps on the dual, whose penalty "
        climbs = " climbs to the top of its interval, and restarts at ever longer periods."
        return [dual, Math("1/beta", r"1/\beta"), climbs]
    if rule == "fixed":
        return [_BETA, " stays as it is."]
    if rule == "heuristic":
        return [_BETA, " moves by a factor of 1.5 when one residual is 10 times the other."]
    if plan.weighs:
        text = f"At most {loop.MOST_WEIGHINGS} restarts also raise "
        how = " on the rows that are held at a kink or a bound, and lower it on those that move."
        restart += [" ", text, Math("$W"), how]
    if _restarts(facts) and plan.holds_penalty:
        return [_BETA, " is held, to keep the factorisation. It jumps in ", *restart]
    ratio = (1 - penalty.EPSILON) / plan.bound if plan.bound else 0.0
    growth = Math("#0 beta", r"#0\,\beta", ratio * plan.scaled_sigma)
    if plan.method == "PPPM":
        growth = Math("#0 sigma beta", r"#0\,\sigma \beta", ratio)
    interval = Math(
        "[beta / #0, sqrt(beta^2 + #1)]",
        r"\left[\beta / #0,\ \sqrt{\beta^2 + #1}\right]",
        1 / penalty.TAU,
        growth,
    )
    if plan.schedule:
        return ["The next ", _BETA, " is from ", interval, f": {CLIMB:.0%} of the way to the top."]
    pieces: list[Piece] = ["The next ", _BETA, " is from ", interval, f": {_RULES[rule]}."]
    return [*pieces, " It jumps in ", *restart] if _restarts(facts) else pieces


def _notes(facts: Facts) -> list[Line]:
    plan = facts.plan
    weights = [_weights("W", plan.row_weights)] if plan.row_weights.size else []
    if plan.method == "PPPM" or plan.q_bound:
        weights.append(_weights("V", plan.z_weights))
    around = "".join(f"{reduction.reason} " for reduction in plan.reductions)
    if around:
        around += "The figures above are then those of a first, smaller problem. "
    if _restarts(facts) and not plan.schedule:
        around += "A long run also jumps ahead by extrapolation, a bounded number of times. "
    if facts.options.finish is True and plan.schedule:
        around += "Newton steps take over only if many of these steps do not suffice:"
    elif facts.options.finish is True:
        around += "Newton steps take over when they promise to be faster. "
        around += "The phases run in this order, and only as far as needed:"
    elif facts.options.finish:
        around += "After a few of these steps, the finish that was asked for takes over:"
    lines = [line("", "Equilibration gives the diagonal ", *listed(weights), ".")] * bool(weights)
    lines += [line("", around.strip())] * bool(around)
    for phase in plan.phases if facts.options.finish else ():
        name = plan.method.lower() if phase.name == "iadmm" else phase.name
        lines.append(line("-", f"{name}: {phase.reason}."))
    return lines


def _weights(letter: str, values: Vector) -> Math:
    low, high = float(np.min(values)), float(np.max(values))
    if low == high:
        return Math(f"${letter} = #0 I", rf"${letter} = #0\,I", low)
    return Math(f"#0 <= ${letter} <= #1", rf"#0 \le ${letter} \le #1", low, high)


def guarantee_section(facts: Facts) -> Section:
    plan, rule = facts.plan, facts.options.penalty
    condition = "If the model has a solution and a multiplier, "
    pieces: list[Piece]
    if is_one_prox(facts):
        return Section("Guarantee", [line("", "The answer is as exact as the prox.")])
    if rule == "heuristic":
        pieces = ["None for the steps: the heuristic rule may leave the penalty's interval."]
    elif plan.method == "PPPM":
        pieces = [condition, "and the errors of the inner solves are summable, the residuals and "]
        pieces += ["the objective's error go to zero."]
    elif plan.schedule == "falling":
        pieces = [condition, "the error of a run's average falls as ", Math("O(1/k^2)"), "."]
    elif plan.schedule == "averaging":
        pieces = [condition, "the last run converges to such a pair. Its steps shrink as "]
        pieces += [Math("O(1/k)"), "."]
    else:
        is_fast = (rule == "accelerated" or bool(plan.schedule)) and plan.sigma_g > 0
        pieces = [
            condition,
            "the iterates converge to such a pair, since the penalty keeps to its ",
        ]
        pieces += ["interval", " after the last jump" * (_restarts(facts) and not plan.schedule)]
        pieces += [". The error of their average falls as ", Math(f"O(1/k{'^2' * is_fast})"), "."]
    tol = Math("tol = #0", r"\mathrm{tol} = #0", float(facts.options.tol))
    pieces += [" The status is optimal only if the gap and the residuals are within ", tol, "."]
    return Section("Guarantee", [line("", *pieces)])


def alternatives_section(facts: Facts) -> Section:
    plan, composite = facts.plan, facts.component.composite
    lines = []
    if asked := [name for name in ("method", "route") if getattr(facts.options, name) != "auto"]:
        lines.append(line("", "Without ", *listed(asked), ", the choice would follow the model."))
    elif plan.schedule:
        lines.append(
            line("", "A smaller model, or a matrix in ", of("quad_form"), ", would be factored.")
        )
    elif facts.is_dual:
        text = "A loss with a kink, a general constraint, or a matrix in "
        then = (
            " would rule out the dual. IADMM on the primal would then need a strongly convex term."
        )
        lines.append(line("", text, of("quad_form"), then))
    elif plan.sigma_g:
        then = (
            "IADMM would need a smooth loss or another strongly convex term. Else PPPM would run."
        )
        lines.append(line("", "Without the curvature of ", *_named(facts.curved()), ", ", then))
    else:
        flat = facts.flat() or facts.unknowns
        if added := [
            x.operand if isinstance(x, StandIn) else x
            for x in flat
            if not facts.model.is_declared(x)
        ]:
            then = ". No ridge term can reach such a variable, so only another form would help."
            lines.append(line("", "The solver adds a variable for ", *listed(added), then))
        else:
            ridges = [Math("sum_squares(#0)", r"\|#0\|_2^2", x) for x in flat]
            is_pppm = plan.method == "PPPM"
            gain = "give IADMM on the primal" if is_pppm else "let the penalty grow"
            then = f" as a ridge term would {gain}, unless its weight is negligible."
            lines.append(line("", "Adding ", *listed(ridges), then))
            lines.append(line("", "Unlike the proximal term of PPPM, a ridge changes the answer."))
        rough = facts.rough()
        if rough and composite.P is None and all(e.record.weight is not None for e in rough):
            then = " would give IADMM on the dual."
            lines.append(line("", "A smooth loss in place of ", *_named(rough), then))
    return Section("What would change the choice", lines)


def _named(entries: list[Entry]) -> list[Piece]:
    return listed([entry.written for entry in entries])
