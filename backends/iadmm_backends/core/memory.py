"""How much memory a single array or factor may take."""

import contextlib
import os
from functools import cache
from pathlib import Path

_SHARE = 0.25  # a factor lives beside its matrix, the data and a few copies
_ALWAYS_FITS = 2**24  # bytes, which are not worth asking the system about
_SETTING = "IADMM_MEMORY_GB"
_ROOT = Path("/")
_CGROUP_LIMITS = (("", "memory.max"), ("memory", "memory.limit_in_bytes"))  # versions 2 and 1


def fits(size_in_bytes: float) -> bool:
    """Whether an allocation of this size is safe."""
    return size_in_bytes <= _ALWAYS_FITS or size_in_bytes <= _SHARE * _available()


def require(size_in_bytes: float, what: str) -> None:
    """Refuse, before allocating it, something that would exhaust the memory."""
    if not fits(size_in_bytes):
        raise MemoryError(
            f"{what} would take about {size_in_bytes / 1e9:.3g} GB, and the limit for one array "
            f"is {_SHARE * _available() / 1e9:.3g} GB, a quarter of the available memory"
        )


def _available() -> float:
    """The least of the setting, the machine's memory, the control groups' limits (of which psutil
    knows nothing) and the address space left."""
    import psutil  # only large problems ask

    limits = [psutil.virtual_memory().total, _setting()]
    for path in _limit_files(_ROOT):
        with contextlib.suppress(ValueError, OSError):  # no limit reads "max"
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    return min(limits)


def _setting() -> float:
    text = os.environ.get(_SETTING) or "inf"
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return 1e9 * float(text)
    raise ValueError(f"{_SETTING} must be a positive number of gigabytes, and is {text!r}")


@cache
def _limit_files(root: Path) -> list[Path]:
    """Those of this process's control group and of all above it, since each limit binds."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    groups = {Path("/")}
    for _, controllers, name in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        if not controllers or "memory" in controllers.split(","):
            groups |= {Path(name), *Path(name).parents}
    files = [
        root.joinpath("sys/fs/cgroup", folder, *group.parts[1:], file)
        for group in groups
        for folder, file in _CGROUP_LIMITS
    ]
    return [file for file in files if os.path.isfile(file)]
