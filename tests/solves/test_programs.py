"""A slice of the Maros-Meszaros and Netlib sets, with one problem of each hard kind."""

import pytest

import iadmm_model as im
from problems import cone_programs, datasets, families, programs

pytestmark = pytest.mark.usefixtures("data_dir")

QPS = """HS118 HS268 VALUES DUALC8 PRIMALC8 QCAPRI QFORPLAN QPILOTNO QGFRDXPN CONT-050 CONT-101
    LISWET1 YAO CVXQP3_M HUESTIS POWELL20 STADAT3"""


@pytest.mark.parametrize("name", QPS.split())
def test_qp(name):
    program = datasets.program("qp", name)
    outcome = programs.score(program, datasets.expected("qp")[name], *programs.ours(program))
    assert outcome == "right"


@pytest.mark.parametrize("rescale", [False, True])
def test_every_lp(rescale):
    outcomes = {}
    for seed, (name, expected) in enumerate(datasets.expected("lp").items()):
        program = datasets.program("lp", name)
        program = program.rescaled(seed) if rescale else program
        outcomes[name] = programs.score(program, expected, *programs.ours(program))
    assert outcomes == dict.fromkeys(outcomes, "right")


@pytest.mark.parametrize(
    ("name", "optimum"), [("lp/greenbea", -72555248.1298), ("conic/filter48", 1.41612901)]
)
def test_a_solution_that_lies_far_out_or_needs_an_exact_factor(name, optimum):
    """The optima are Koch's exact one, and that of DIMACS."""
    problem, _ = cone_programs.ConeProgram.read(datasets.folder("cones") / f"{name}.npz").model(im)
    problem.solve(max_iter=200)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["mpg", "abalone", "space_ga", "housing", "bodyfat", "pyrim", "triazines"]
)
def test_real_rank_lasso(name):
    known = datasets.rank_lasso_optima()[name]
    data = datasets.polynomial_regression(name)
    model, objective = families.rank_lasso(*data, float(known["lambda"]))
    problem, x = model(im)
    problem.solve(max_iter=2000)
    assert problem.status == "optimal"
    assert float(known["lower"]) <= objective(x.value) <= float(known["upper"]) * (1 + 1e-6)
