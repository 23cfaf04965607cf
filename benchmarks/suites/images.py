"""Images and transforms

IADMM's linearised steps solve these alone. Clarabel's factor grows faster than the image, so each
ratio falls on larger ones. scikit-image takes a fixed 1,000 steps, which prove no accuracy. Memory
is the peak that Python traces, from the building of the model on, in copies of the image.
"""

import tracemalloc
from functools import partial

from skimage.restoration import denoise_tv_chambolle

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Figure, Row
from problems import first_order as models

BESIDE_CLARABEL = (
    ("inpainting", models.inpainting, 256, 0.1),
    ("l1 in a box", models.l1_in_a_box, 128, 0.1),
    ("colour", models.colour, 96, 0.1),
    ("deblurring by `convolve`", models.deblurring, 64, 0.1),
    ("deblurring by `L @ X @ R.T`", models.deblurring_by_matrices, 64, 0.1),
    ("total generalised variation", models.generalised_variation, 96, 0.5),
    ("tomography", models.tomography, 64, 0.5),
)


def built(model, n, cp):
    cost, constraints = model(cp, n)
    return cp.Problem(cp.Minimize(cost), constraints)


def images_of_memory(n):
    image = models.noisy(n)
    tracemalloc.start()
    jobs.solve(im, partial(built, models.denoising, n), tol=1e-3)
    return tracemalloc.get_traced_memory()[1] / image.nbytes


def warm_up():
    models.solved(im, models.inpainting, 64)


def rows(quick):
    n = 64 if quick else 256
    peer = {"scikit-image": partial(denoise_tv_chambolle, weight=0.1, eps=0, max_num_iter=1000)}
    ours = jobs.ours(partial(built, models.denoising, n))
    fields = {"data": lambda: [models.noisy(n)], "tolerance": None, "target": 1}
    yield Row(f"denoising, {n} x {n}", lambda image: ours(), peer, **fields)
    name = f"denoising, {2 * n} x {2 * n}: images of memory"
    yield Figure(name, partial(images_of_memory, 2 * n), at_most=30)
    for name, model, side, target in BESIDE_CLARABEL:
        side = 32 if quick else side
        yield jobs.beside_cvxpy(
            f"{name}, {side} x {side}", partial(built, model, side), target=target
        )
    data = partial(models.sampled_transform, 2**11 if quick else 2**15)
    name, peer = "LASSO through a `LinearOperator`", {"FISTA with restarts": models.fista}
    yield Row(name, jobs.ours(models.sensing), peer, data=data, target=2)
    sides = (n // 2, 8 * n // 5)
    small, large = (jobs.ours(partial(built, models.inpainting, side)) for side in sides)
    name = f"inpainting, ten times the pixels of {sides[0]} x {sides[0]}"
    fields = {"tolerance": None, "yardstick": True, "target": 15, "memory": 12}
    yield Row(name, large, {"a tenth": small}, **fields)
