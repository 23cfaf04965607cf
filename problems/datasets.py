"""The public data sets, read from the folder that IADMM_DATA names."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file
from sklearn.preprocessing import PolynomialFeatures


class MissingData(Exception):
    pass


def folder(name):
    if not (root := os.environ.get("IADMM_DATA")):
        raise MissingData("set IADMM_DATA to the data folder, which `make data` builds")
    return Path(root, name)


def table(path):
    with path.open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def rank_lasso_optima():
    return table(folder("regression") / "rank_lasso_optima.csv")


def polynomial_regression(name):
    """Every monomial of the features, up to the degree that the paper uses."""
    return monomials(
        folder("regression") / f"{name}_scale", int(rank_lasso_optima()[name]["degree"])
    )


def monomials(path, degree):
    X, y = load_svmlight_file(str(path))
    return PolynomialFeatures(degree).fit_transform(X.toarray()), y


def classification(name):
    """Features and labels of -1 and 1."""
    path = folder("classification") / name
    if path.exists():
        X, y = load_svmlight_file(str(path), n_features=123 if name in ("a1a", "a9a") else None)
        X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
        return X, y
    file = scipy.io.loadmat(path.with_suffix(".mat"))
    X, y = file["X"].astype(float), 2.0 * file["Y"].ravel() - 3.0
    return (sp.csc_matrix(X) if np.count_nonzero(X) < 0.1 * X.size else X), y


class Program(NamedTuple):
    """`min 1/2 x'Px + q'x + r` subject to `lower <= Ax <= upper`; the last rows are bounds."""

    P: sp.csc_array
    q: np.ndarray
    r: float
    A: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def objective(self, x):
        return 0.5 * x @ (self.P @ x) + self.q @ x + self.r

    def rescaled(self, seed):
        """The same program with its rows and columns in units between 0.01 and 100."""
        rng, (m, n) = np.random.default_rng(seed), self.A.shape
        columns = 10 ** rng.uniform(-2, 2, n)
        rows = np.append(10 ** rng.uniform(-2, 2, m - n), 1 / columns)
        C = sp.diags_array(columns)
        A = sp.vstack([sp.diags_array(rows[: m - n]) @ self.A[: m - n] @ C, sp.eye_array(n)], "csr")
        P = sp.csc_array(C @ self.P @ C)
        return Program(P, self.q * columns, self.r, A, rows * self.lower, rows * self.upper)


def expected(kind):
    """The status and the optimum of each program in "qp" or "lp"."""
    return table(folder(kind) / "expected.csv")


def program(kind, name):
    return read_program(folder(kind) / f"{name}.mat")


def read_program(path):
    file = scipy.io.loadmat(path)
    q, r, lower, upper = (file[key].astype(float).ravel() for key in "qrlu")
    lower[lower <= -1e19], upper[upper >= 1e19] = -np.inf, np.inf
    P, A = sp.csc_array(file["P"], dtype=float), sp.csr_array(file["A"], dtype=float)
    return Program(P, q, float(r[0]), A, lower, upper)
