"""Runs every tutorial with its solutions, and every Python block of the README and the docs."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from tests.docs import claims

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted(ROOT.glob("tutorials/[0-9]*.py"))
COURSE = ROOT / "tutorials/README.md"
PAGES = [*sorted(ROOT.glob("*.md")), COURSE, *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
"""A block of code, and the block of text that may follow it at once to show what it prints."""

pytestmark = pytest.mark.usefixtures("no_windows")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", TUTORIALS, ids=lambda path: path.stem)
def test_tutorial_is_true_and_its_exercises_are_solved(script):
    text, solution = script.read_text(encoding="utf-8"), script.parent / "solutions" / script.name
    cells = re.split(r"^# %%", text, flags=re.MULTILINE)
    assert cells[0] == "" and cells[-1].startswith(" [markdown]\n# ## Exercises")
    names = {"__name__": "__main__"}
    exec(compile(text, str(script), "exec"), names)
    if check := getattr(claims, script.stem[3:], None):
        check(SimpleNamespace(**names))

    answers, index = solution.read_text(encoding="utf-8"), COURSE.read_text(encoding="utf-8")
    asked = re.findall(r"^# (\d+)\. ", cells[-1], re.MULTILINE)
    assert asked and re.findall(r"^# ## Exercise (\d+)$", answers, re.MULTILINE) == asked
    assert f"({script.name})" in index and f"(solutions/{script.name})" in index
    exec(compile(answers, str(solution), "exec"), names)
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()


def test_demo_solves_its_three_models(capsys):
    runpy.run_path(str(ROOT / "tutorials/demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.count("Result: optimal") == 3
    methods = re.findall(r"IADMM on the \w+|PPPM on the \w+", printed)
    assert methods == ["IADMM on the dual", "IADMM on the primal", "PPPM on the primal"]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page_runs_and_prints_what_it_shows(page, capsys):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a Python block is indented or not closed"
    for block in blocks:
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if block[2] is not None:
            assert printed == block[2]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", text):
        linked = (page.parent / target if target else page).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", linked.lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target
