"""The cone of positive semidefinite matrices in a conic form."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.semidefinite_cone import Semidefinite
from iadmm_backends.core import triangles
from iadmm_backends.core.triangles import layout


def semidefinite(form: Form, v: Affine, order: int) -> None:
    """Require each packed matrix in `v` to be positive semidefinite."""
    form.require(Semidefinite, v.size // triangles.width_of(order), v)


def identities(t: Affine, order: int) -> Affine:
    """A packed multiple of the identity for each entry of `t`."""
    at = layout(order)
    return t.repeat(at.rows.size) * np.tile(at.rows == at.columns, t.size).astype(float)


def diagonal_of(v: Affine, order: int) -> Affine:
    at = layout(order)
    return v[np.flatnonzero(np.resize(at.rows == at.columns, v.size))]


def bordered_semidefinite(
    form: Form, top: Affine, corner: Affine, bottom: Affine, shape: tuple[int, int]
) -> None:
    """Require it of each `[[top, corner], [corner', bottom]]`. The corners are stored by rows."""
    (m, n), count = shape, corner.size // (shape[0] * shape[1])
    places = layout(m + n).places
    blocks = [places[:m, :m][np.triu_indices(m)], places[:m, m:].ravel()]
    blocks.append(places[m:, m:][np.triu_indices(n)])
    starts = triangles.width_of(m + n) * np.arange(count)[:, None]
    order = np.concatenate([(starts + block).ravel() for block in blocks]).argsort()
    semidefinite(form, Affine.joined((top, corner / triangles.SHRINK, bottom))[order], m + n)
