"""Large sparse LPs and QPs

Each is beside the fastest solver that we found for it in CVXPY, at that solver's default
tolerances. The redundant LP is beside our own solve with `working_set=False`, which leaves out the
presolve. `--full` adds the transport LP with a million routes, on which HiGHS takes 8 GB, and each
model beside itself at a tenth of the size.
"""

from functools import partial

from benchmarks import jobs
from benchmarks.rows import Row
from problems import large_programs as models
from problems.redundant_programs import redundant

JOBS = {
    "two-stage assembly": (models.two_stage, "PIQP", {"target": 1}),
    "multicommodity flow": (models.multicommodity, "HIGHS", {"target": 1}),
    "DC dispatch": (models.dc_dispatch, "PIQP", {"target": 1}),
    "Huber smoother": (models.huber_smoother, "PIQP", {"target": 1.2, "memory": 1.2}),
    "l1 SVM, sparse": (models.sparse_l1_svm, "CLARABEL", {"target": 0.5}),
    "transport": (models.shipping, "HIGHS", {"target": 1.2, "memory": 1.2}),
}


def beside_peer(name, share):
    model, solver, fields = JOBS[name]
    model = partial(model, share=share)
    peers = jobs.by_default(model, solver, canon_backend="SCIPY")
    label = name if share == 1 else f"{name}, at {share:.0%} of its size"
    return Row(label, jobs.ours(model), peers, limit=60, **fields)


def presolved(n):
    def model(cp, program):
        return program.model(cp)[0]

    peers = {"no presolve": jobs.ours(model, working_set=False)}
    name = f"redundant LP, {3 * n:,} rows"
    return Row(name, jobs.ours(model), peers, data=lambda: [redundant(0, n)], yardstick=True)


def rows(quick):
    for name in JOBS:
        yield beside_peer(name, 0.05 if quick else 0.25 if name == "transport" else 1)
    yield presolved(200 if quick else 5000)


def full_rows():
    yield beside_peer("transport", 1)
    for name, (model, *_) in JOBS.items():
        tenth = {"a tenth": jobs.ours(partial(model, share=0.1))}
        fields = {"tolerance": None, "yardstick": True, "memory": True, "limit": 60}
        yield Row(f"{name}, growth", jobs.ours(model), tenth, **fields)
