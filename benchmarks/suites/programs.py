"""Public LPs, QPs and cone programs

An answer is right when its status is, its objective is within 1e-4 of the published one, and so is
each row or cone. Any other answer of a peer counts as a failure. The peers have their default
tolerances, but for OSQP, which gets 1e-6 and then 1e-8. PIQP and OSQP get the arrays, while our
time includes building the model, which is most of it on the smallest problems. QPs of over 25,000
variables are [counted below](#the-largest-public-problems). The rescaled LPs have rows and columns
in random units from 0.01 to 100. With `finish=False`, on the QPs of up to 1,000 variables, our
model is built beforehand, and each side is stopped at 0.5 s.
"""

from functools import partial

import cvxpy

import iadmm_model as im
from benchmarks import program_peers
from benchmarks.rows import Prepared, Row, Set
from problems import cone_programs, datasets, programs
from problems.cone_programs import ConeProgram

MOST_VARIABLES = 25_000
PIQP = {"PIQP": program_peers.piqp}
OSQP = {"OSQP": [partial(program_peers.osqp, tol=tol) for tol in (1e-6, 1e-8)]}


def decided(problem, x, **options):
    problem.solve(**options)
    if problem.status not in ("optimal", "infeasible", "unbounded"):
        raise RuntimeError(problem.status)
    return problem.status, x.value


def default(program):
    return decided(*programs.model(program))


def unfinished(program):
    return partial(decided, *programs.model(program), finish=False, max_iter=10**9)


def quadratic(kind, most, peers, rescale=False, ours=default, **fields):
    for seed, (name, expected) in enumerate(datasets.expected(kind).items()):

        def data(name=name, seed=seed):
            program = datasets.program(kind, name)
            return [program.rescaled(seed) if rescale else program]

        def check(answer, program, expected=expected):
            return programs.score(program, expected, *answer) == "right"

        if int(expected["variables"]) <= most:
            yield Row(name, ours, peers, data=data, check=check, **fields)


def check_cones(expected, answer, program):
    status, x = answer
    return cone_programs.is_right(
        expected, status, lambda: (program.c @ x + program.offset, program.violation(x))
    )


def conic(kind, most, is_symmetric=True):
    def solve(cp, program, **options):
        return decided(*program.model(cp), **options)

    folder = datasets.folder("cones") / kind
    peer = {"CVXPY + Clarabel": partial(solve, cvxpy, solver="CLARABEL")}
    for name, expected in datasets.table(folder / "expected.csv").items():
        kinds = {cone.split()[0] for cone in expected["cones"].split(";")}
        if kinds.isdisjoint({"exp", "pow"}) == is_symmetric and int(expected["rows"]) <= most:

            def data(name=name):
                return [ConeProgram.read(folder / f"{name}.npz")]

            check = partial(check_cones, expected)
            yield Row(name, partial(solve, im), peer, data=data, check=check, limit=10)


def warm_up():
    for peer in (program_peers.piqp, OSQP["OSQP"][0]):
        peer(datasets.program("qp", "HS118"))


def rows(quick):
    variables, height = (30, 500) if quick else (MOST_VARIABLES, 10**6)
    yield Set("Maros-Meszaros QPs", list(quadratic("qp", variables, PIQP, limit=10, cap=2)))
    fields = {"ours": Prepared(unfinished), "limit": 0.5, "cap": 0.5}
    alone = list(quadratic("qp", min(variables, 1000), OSQP, **fields))
    yield Set(
        "small Maros-Meszaros QPs, `finish=False`",
        alone,
        target=0.5,
        may_fail=True,
        restricted=True,
    )
    yield Set("Netlib LPs, rescaled", list(quadratic("lp", variables, PIQP, rescale=True)))
    yield Set("harder Netlib LPs", list(conic("lp", height)), target=0.7)
    yield Set("second-order cone programs", list(conic("conic", height)), target=0.7)
    yield Set(
        "exponential and power cone programs", list(conic("conic", height, False)), target=0.9
    )


def full_rows():
    yield Set("plain Netlib LPs", list(quadratic("lp", 10**6, PIQP)))
    fields = {"ours": Prepared(unfinished), "limit": 10, "cap": 10}
    alone = list(quadratic("qp", 10**6, OSQP, **fields))
    yield Set(
        "all Maros-Meszaros QPs, `finish=False`", alone, target=0.5, may_fail=True, restricted=True
    )
