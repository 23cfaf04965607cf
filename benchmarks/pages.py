"""Write the results into the docs and the README, and draw the summary's picture.

A page asks for a part by the two lines `<!-- results: NAME -->` and `<!-- end of results -->`. The
name is a suite's, or one of `PARTS`.
"""

import argparse
import ast
import re
import textwrap
from pathlib import Path

from benchmarks import results, tables

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
PLACE = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end of results -->)", re.DOTALL)
# The order of the page. Any other suite follows these, and the counts come last.
ORDER = """small large programs sparse_programs lasso statistics kinks smooth images many integers
    sdplib sparse_semidefinite degenerate matrices"""
# The README's rows, each by its suite and the start of its name.
HEADLINES = (
    ("large", "LASSO"),
    ("large", "rank LASSO"),
    ("small", "small applied models with cones"),
    ("many", "control loop"),
    ("lasso", "LASSO and elastic net"),
    ("programs", "Maros-Meszaros QPs"),
    ("programs", "second-order cone programs"),
    ("sdplib", "SDPLIB, as matrix inequalities"),
    ("integers", "integer models that are not linear"),
)


def _on_the_page(data):
    """The suites of docs/benchmarks.md, in its order. The paper's have their own page."""
    first, suites = ORDER.split(), data["suites"]
    names = sorted(name for name in suites if not name.startswith("paper"))
    names.sort(key=lambda n: (not suites[n]["timed"], first.index(n) if n in first else len(first)))
    return {name: suites[name] for name in names}


def _races(suite):
    """Each problem on which our defaults meet a rival."""
    records = (record for record in suite["rows"] if not record.get("restricted"))
    parts = (part for record in records for part in tables.members(record))
    return [part for part in parts if part.get("yardstick") is False]


def _anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _met(records):
    verdicts = [word for word in map(tables.verdict, records) if word]
    return f"{verdicts.count('met')} of {len(verdicts)}" if verdicts else ""


def _standing(races):
    ratios = [found for found in map(tables.ratio, races) if found]
    slower = sum(found.value > 1 and not found.is_bound for found in ratios)
    return sum(found.value <= 1 for found in ratios), slower, sum("error" in r for r in races)


def summary(data):
    rows = []
    for suite in _on_the_page(data).values():
        races, figures = _races(suite), [""] * 5
        if compared := [race for race in races if tables.ratio(race)]:
            worst = max(compared, key=tables.ratio)
            figures = [*map(str, _standing(races)), tables.mean(map(tables.ratio, compared))]
            figures.append(f"{tables.ratio(worst)}: {worst['name']}")
        link = f"[{suite['title']}](#{_anchor(suite['title'])})"
        rows.append((link, *figures, _met(suite["rows"])))
    columns = "Suite", "Faster on", "Slower on", "Unsolved", "Mean ratio", "Worst", "Targets met"
    return tables.table(columns, rows)


def headlines(data):
    rows, suites = [], _on_the_page(data)
    for name, start in HEADLINES:
        records = suites.get(name, {"rows": []})["rows"]
        if record := next((r for r in records if r["name"].startswith(start)), None):
            work, ours, beside, _, found, *_ = tables.cells(record)
            if parts := record.get("members"):
                solved = sum("error" not in part for part in parts)
                work += f" ({solved} of {len(parts)} solved)"
            rows.append((work[0].upper() + work[1:], beside, found or ours))
    races = [race for suite in suites.values() for race in _races(suite)]
    text = "We are faster on {} of all the problems, slower on {}, and do not solve {}."
    text = text.format(*_standing(races))
    if compared := [race for race in races if tables.ratio(race)]:
        worst = max(compared, key=tables.ratio)
        text += f" The worst ratio is {tables.ratio(worst)} ({worst['name']})."
    for record in suites.get("statuses", {"rows": []})["rows"]:
        if record["name"].startswith("false answers") and "figure" in record:
            text += f" We give {record['figure']:.0f} {record['name']}. {record['remark']}."
    table = tables.table(("Work", "Beside", "Our time over its"), rows)
    return f"{table}\n\n{_wrapped(text + _caveat(suites.values()))}"


def _caveat(suites):
    is_quick = any(suite["quick"] for suite in suites)
    return " **Some of these figures are from a trial on small sizes.**" * is_quick


def _wrapped(text):
    return textwrap.fill(text, 100, break_on_hyphens=False)


def machine(data):
    suites = data["suites"].values()
    dates = " to ".join(sorted({pick(s["date"] for s in suites) for pick in (min, max)}))
    versions = ", ".join(f"{name} {version}" for name, version in data["versions"].items())
    text = f"Measured on {dates}, on one machine ({data['machine']}), with {versions}."
    return _wrapped(text + _caveat(suites))


def section(data, name):
    if not (suite := data["suites"].get(name)):
        return "Not measured."
    source = Path(__file__).with_name("suites") / f"{name}.py"
    text = ast.get_docstring(ast.parse(source.read_text("utf-8"))) if source.exists() else ""
    parts = [f"## {suite['title']}", text.partition("\n")[2].strip()]
    parts += [tables.suite_tables(suite["rows"]), f"Run it by `python -m benchmarks {name}`."]
    return "\n\n".join(filter(None, parts))


def sections(data):
    return "\n\n".join(section(data, name) for name in _on_the_page(data))


PARTS = {part.__name__: part for part in (summary, headlines, machine, sections)}


def filled(text, data):
    def fill(match):
        part = PARTS[match[2]](data) if match[2] in PARTS else section(data, match[2])
        return f"{match[1]}\n{part}\n\n{match[3]}"

    return PLACE.sub(fill, text)


def draw(data, path):
    from matplotlib.figure import Figure

    ratios = {
        suite["title"]: found
        for suite in _on_the_page(data).values()
        if (found := [found for found in map(tables.ratio, _races(suite)) if found])
    }
    figure = Figure((9, 1.2 + 0.3 * len(ratios)), layout="constrained")
    ax = figure.subplots()
    for k, found in enumerate(ratios.values()):
        for value, is_bound in found:
            colour = "tab:blue" if value <= 1 else "tab:orange"
            ax.plot(value, -k, "<" if is_bound else "o", color=colour, alpha=0.5, markersize=5)
    ax.axvline(1, color="black", linewidth=1)
    ax.set_yticks(range(0, -len(ratios), -1), list(ratios))
    ax.set(xscale="log", xlabel="our time over the peer's; a triangle is a bound from above")
    ax.set_title("One mark for each problem. Left of the line we are faster")
    ax.grid(axis="x", alpha=0.3)
    figure.savefig(path, dpi=100)


def _pages():
    return {path: path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def write():
    data = results.read()
    for path, text in _pages().items():
        if (new := filled(text, data)) != text:
            path.write_text(new, "utf-8")
    draw(data, FIGURES / "benchmarks.png")


def stale(data):
    """The pages on which a line with a figure is not as the data file gives it."""

    def figures(text):
        parts = (
            [line for line in match[0].splitlines() if line.startswith("|")]
            if match[2] not in ("headlines", "machine")
            else match[0]
            for match in PLACE.finditer(text)
        )
        return list(parts)

    return [p.name for p, text in _pages().items() if figures(filled(text, data)) != figures(text)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pages", description=__doc__)
    parser.add_argument("--check", nargs="?", const=results.FILE, type=Path, metavar="FILE")
    if not (file := parser.parse_args().check):
        write()
    elif names := stale(results.read(file)):
        raise SystemExit(f"Out of date: {', '.join(names)}. Run `python -m benchmarks.pages`.")
