"""Fetches each file once, converts it, and writes each folder's table of expected results."""

import csv
import gzip
import io
import urllib.request
from functools import partial
from http.client import HTTPException

import numpy as np
import scipy.io

from problems import datasets
from problems.data import formats, references, sources

_TIMEOUT = 120  # seconds
_REFERENCE_ACCURACY = 1e-7  # of a peer's optimum


def download(url):
    with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
        return response.read()


class Builder:
    """A file that is there already is kept. One that fails is named, and the others go on."""

    def __init__(self, root, download=download):
        self.root, self.download, self.failures = root, download, []

    def build(self, part):
        getattr(self, part.replace("/", "_"))()

    def classification(self):
        for name in sources.CLASSIFICATION.split():
            self._copy(f"classification/{name}", sources.LIBSVM.format("binary", name))
        for name in ("ALLAML.mat", "PCMAC.mat"):
            self._copy(f"classification/{name}", sources.FEATURE_SELECTION.format(name))

    def signals(self):
        for name in (f"{stem}{k}.txt" for stem in ("port", "portef") for k in (1, 3, 5)):
            self._copy(f"signals/{name}", sources.OR_LIBRARY.format(name))
        self._copy("signals/nile.csv", sources.NILE)
        self._copy("signals/snp500.txt", sources.SNP500)

    def regression(self):
        def convert(name):
            path, (degree, weight) = (
                self.root / f"regression/{name}_scale",
                sources.RANK_LASSO[name],
            )
            _write(path, self._fetch(sources.LIBSVM.format("regression", path.name)))
            lower, upper = references.rank_lasso_bracket(path, degree, weight)
            return {"degree": degree, "lambda": weight, "lower": lower, "upper": upper}

        self._table("regression/rank_lasso_optima.csv", list(sources.RANK_LASSO), convert)

    def qp(self):
        def convert(name):
            _write(self.root / f"qp/{name}.mat", self._fetch(sources.MAROS_MESZAROS.format(name)))
            P, q, r, A, lower, upper = datasets.read_program(self.root / f"qp/{name}.mat")
            if name in sources.ALTERED_QPS.split():
                cones = formats.cones_of_program({"q": q, "r": r, "A": A, "l": lower, "u": upper})
                status, optimum = references.by_clarabel(cones, P)
            else:
                table = self._fetch(sources.MAROS_MESZAROS_OPTIMA).decode("latin-1")
                status, optimum, _ = formats.published(table, name, column=6)
            return {"variables": q.size, "status": status, "optimum": optimum}

        self._table("qp/expected.csv", sources.QPS.split(), convert)

    def lp(self):
        def convert(name):
            (program, status, optimum), file = self._netlib(name), io.BytesIO()
            scipy.io.savemat(file, program, do_compression=True)
            _write(self.root / f"lp/{name}.mat", file.getvalue())
            return {"variables": program["q"].size, "status": status, "optimum": optimum}

        self._table("lp/expected.csv", sources.LPS.split(), convert)

    def cones_lp(self):
        def read(name):
            program, status, optimum = self._netlib(name)
            return formats.cones_of_program(program), status, optimum, _REFERENCE_ACCURACY, "HiGHS"

        self._cones("lp", sources.HARDER_LPS, read)

    def cones_conic(self):
        def read(name):
            url = sources.CBLIB.format(name.removesuffix("_relaxed"))
            file = formats.from_cbf(self._fetch(url).decode())
            return file, *references.by_clarabel(file), _REFERENCE_ACCURACY, "Clarabel"

        self._cones("conic", sources.CONIC, read)

    def cones_sdp(self):
        def read(name):
            file = formats.from_sdpa(self._fetch(sources.SDPLIB.format(name)).decode())
            table = self._fetch(sources.SDPLIB_OPTIMA).decode()
            return file, *formats.published(table, name, column=3), "published: SDPLIB 1.2"

        self._cones("sdp", sources.SDPS, read)

    def _netlib(self, name):
        source = sources.NETLIB
        if name in sources.INFEASIBLE_LPS.split():
            source = sources.NETLIB_INFEASIBLE
        elif name in sources.UNBOUNDED_LPS.split():
            source = sources.HIGHS
        return formats.from_mps(self._fetch(source.format(name.replace("_", ""))))

    def _cones(self, kind, names, read):
        def convert(name):
            (arrays, *reference), file = read(name), io.BytesIO()
            np.savez_compressed(file, **arrays)
            _write(self.root / f"cones/{kind}/{name}.npz", file.getvalue())
            counts = {k: np.size(v) if np.ndim(v := arrays[k]) else v for k in formats.KINDS}
            cones = "; ".join(f"{kind} {count}" for kind, count in counts.items() if count)
            row = {"variables": arrays["c"].size, "rows": arrays["b"].size, "cones": cones}
            columns = ("status", "objective", "uncertainty", "source")
            return row | dict(zip(columns, reference, strict=True))

        self._table(f"cones/{kind}/expected.csv", names.split(), convert)

    def _table(self, place, names, convert):
        """The table lists only the problems that are ready, so a benchmark skips the others."""
        path = self.root / place
        rows = datasets.table(path) if path.exists() else {}
        for name in names:
            if name not in rows and (row := self._attempt(name, partial(convert, name))):
                rows[name], text = {"name": name, **row}, io.StringIO()
                writer = csv.DictWriter(text, list({key: 0 for r in rows.values() for key in r}))
                writer.writeheader()
                writer.writerows(rows.values())
                _write(path, text.getvalue().encode())

    def _copy(self, place, url):
        if not (path := self.root / place).exists():
            self._attempt(place, lambda: _write(path, self._fetch(url)))

    def _attempt(self, name, action):
        try:
            result = action()
        except Exception as error:  # a damaged download can trip a reader in any way
            self.failures.append(f"{name}: {error}")
            print(f"FAILED {name}: {error}", flush=True)
            return None
        print(name, flush=True)
        return result

    def _fetch(self, url):
        try:
            content = self.download(url)
        except (OSError, HTTPException) as error:
            raise OSError(f"could not fetch {url}: {error}") from error
        return gzip.decompress(content) if url.endswith(".gz") else content


PARTS = (
    "classification",
    "signals",
    "qp",
    "lp",
    "cones/lp",
    "cones/conic",
    "cones/sdp",
    "regression",
)


def _write(path, content):
    """In one move, so that an interrupt leaves no half of a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (partial_file := path.with_name(f"{path.name}.part")).write_bytes(content)
    partial_file.replace(path)
