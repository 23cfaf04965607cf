"""The limit on memory, on systems that are made up for the purpose."""

import pytest

from iadmm_backends.core import memory

MB = 10**6
UNLIMITED = 2**63 - 4096
SYSTEMS = {
    "a container's own": ("0::/", {"memory.max": 400 * MB}),
    "a nested group": ("0::/a/b", {"a/memory.max": "max", "a/b/memory.max": 400 * MB}),
    "a tighter parent": ("0::/a/b:c", {"a/memory.max": 400 * MB, "a/b:c/memory.max": 900 * MB}),
    "not a sibling's": ("0::/a/b", {"a/b/memory.max": 400 * MB, "a/c/memory.max": MB}),
    "a host's path": ("0::/docker/12ab", {"memory.max": 400 * MB}),
    "version 1": (
        "5:cpu:/other\n4:memory:/job/step\n",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/other/memory.limit_in_bytes": MB,
            "memory/job/memory.limit_in_bytes": 400 * MB,
            "memory/job/step/memory.limit_in_bytes": UNLIMITED,
        },
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_tightest_control_group_binds(name, tmp_path, monkeypatch):
    membership, limits = SYSTEMS[name]
    files = {f"sys/fs/cgroup/{path}": limit for path, limit in limits.items()}
    for path, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.fits(100 * MB) and not memory.fits(101 * MB)


def test_the_setting_lowers_the_limit_and_never_raises_it(monkeypatch):
    monkeypatch.setenv("IADMM_MEMORY_GB", "0.4")
    assert memory.fits(100 * MB) and not memory.fits(101 * MB)
    monkeypatch.setenv("IADMM_MEMORY_GB", "1e9")
    assert not memory.fits(1e15)


@pytest.mark.parametrize("text", ["4GB", "0", "-1", "nan"])
def test_a_bad_setting_is_named(text, monkeypatch):
    monkeypatch.setenv("IADMM_MEMORY_GB", text)
    with pytest.raises(ValueError, match="IADMM_MEMORY_GB"):
        memory.fits(100 * MB)
