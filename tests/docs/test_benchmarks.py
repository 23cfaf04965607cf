"""The pages show what the data file holds, and the runner records what happens to each row."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SUITE = '''"""A trial"""
import os
from benchmarks.rows import Figure, Row, Set

def spin():
    while True:
        pass

def one():
    return 1.0

def rows(quick):
    yield Row("raises", lambda: 1 / 0, {"peer": one}, target=1)
    yield Row("dies", lambda: os._exit(3), {"peer": one})
    yield Row("never ends", spin, {"peer": one}, limit=0.05)
    yield Row("no data", one, {"peer": one}, data=lambda: {}["key"])
    yield Row("capped", one, {"peer": spin}, cap=0.05, target=1)
    yield Row("ladder", one, {"loose": lambda: 2.0, "tight": [lambda: 2.0, one]})
    yield Row("beaten", one, {"peer": lambda: 0.5}, least=True)
    members = [Row("right", one, {"peer": spin}, cap=0.05), Row("wrong", one, {}, expected=2.0)]
    yield Set("set", members, target=1)
    yield Figure("count", lambda: 3 if quick else 0, at_most=0)
'''


def python(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_the_pages_match_the_data_file():
    done = python("benchmarks.pages", "--check")
    assert done.returncode == 0, done.stderr


def test_a_changed_time_is_noticed(tmp_path):
    data = json.loads((ROOT / "benchmarks/results.json").read_text("utf-8"))
    next(row for row in data["suites"]["small"]["rows"] if "seconds" in row)["seconds"] *= 2
    (file := tmp_path / "results.json").write_text(json.dumps(data))
    assert "benchmarks.md" in python("benchmarks.pages", "--check", file).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the runner needs fork")
def test_the_runner_outlives_its_rows_and_replaces_one(tmp_path):
    def run(*row):
        done = python("benchmarks", suite, *row, "--quick", "--save", file)
        assert done.returncode == 0, done.stderr
        rows = json.loads(file.read_text())["suites"]["trial"]["rows"]
        lines = (line.split("|") for line in done.stdout.splitlines() if line.startswith("|"))
        return {row["name"]: row for row in rows}, {cells[1].strip(): cells for cells in lines}

    suite, file = tmp_path / "trial.py", tmp_path / "results.json"
    suite.write_text(SUITE)
    rows, shown = run()
    assert {name: row["error"] for name, row in rows.items() if "error" in row} == {
        "raises": "ZeroDivisionError: division by zero",
        "dies": "ended with code 3",
        "never ends": "stopped at 0.05 s",
        "no data": "KeyError: 'key'",
        "beaten": "off by 1",
    }
    assert rows["capped"]["peers"] == {"peer": {"over": 0.05}}
    assert shown["capped"][4] == " > 50 ms " and shown["capped"][5].startswith(" < ")
    assert rows["ladder"]["peers"]["loose"] == {"error": "off by 1"}
    assert shown["ladder"][3] == " tight "
    verdicts = [shown[name][-3].split()[-1] for name in ("raises", "capped", "set", "count")]
    assert verdicts == ["**missed**", "met", "**missed**", "**missed**"]

    suite.write_text(SUITE.replace("lambda: 3", "lambda: 4"))
    assert run("count")[0] == rows | {"count": rows["count"] | {"figure": 4}}
