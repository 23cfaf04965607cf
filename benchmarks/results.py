"""The data file: the machine, one version of each package, and each suite's records."""

import json
import os
import platform
import re
import subprocess
from contextlib import contextmanager, suppress
from fcntl import LOCK_EX, flock
from importlib import metadata
from pathlib import Path

import psutil

FILE = Path(__file__).with_name("results.json")
PACKAGES = """numpy scipy cvxpy clarabel osqp scs highspy piqp pyscipopt sdpa-python scikit-learn
    skglm celer glum sortedl1 pot scikit-image pepit dask"""


def read(path=FILE):
    return json.loads(path.read_text("utf-8")) if path.exists() else {"suites": {}}


def environment():
    versions = {"Python": platform.python_version()}
    for name in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB", versions


def commit():
    command = ["git", "-C", str(FILE.parent), "rev-parse", "--short", "HEAD"]
    with suppress(OSError):
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()
    return ""


def claim(path):
    """Records this machine, and refuses a file whose results are from another set-up."""
    machine, versions = environment()
    with editing(path) as results:
        before = {"machine": results.get("machine", machine), **results.get("versions", {})}
        now = {"machine": machine, **versions}
        if changed := [name for name in before if now.get(name, before[name]) != before[name]]:
            raise SystemExit(
                f"{path} is from another {', '.join(changed)}. Delete it to start anew."
            )
        results.update(machine=machine, versions=results.get("versions", {}) | versions)


@contextmanager
def editing(path):
    """Another run may be saving too, and an interrupted one must leave the file whole."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        flock(folder, LOCK_EX)
        yield (results := read(path))
        draft = path.with_suffix(".draft")
        draft.write_text(_text(results), "utf-8")
        draft.replace(path)
    finally:
        os.close(folder)


def _text(results):
    """Four digits, and a line for each record, so that a diff can be read."""
    rounded = json.loads(json.dumps(results), parse_float=lambda x: float(f"{float(x):.4g}"))
    text = json.dumps(rounded, sort_keys=False)
    return (
        re.sub(r' ?(\{"name": |"machine": |"versions": |"\w+": \{"title": )', r"\n\1", text) + "\n"
    )
