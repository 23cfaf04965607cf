"""`make docs`: runs the tutorials, stages every page as in the repository, and calls Sphinx."""

import inspect
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
import reference
from nbclient import NotebookClient
from nbformat.v4 import new_markdown_cell, new_notebook
from sphinx.cmd.build import build_main
from sphinx.ext.autodoc.mock import mock
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
STAGE, RUNS, SITE = BUILD / "pages", BUILD / "runs", BUILD / "site"
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
NAMED_LINK = re.compile(r"\[`([\w.]+)(\(\))?`\]\((?:[\w./]*/)?(?:api|atoms)\.md\)")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def stage_page(path, name=None):
    target = STAGE / (name or path.relative_to(ROOT))
    target.parent.mkdir(parents=True, exist_ok=True)
    text = path.read_text(encoding="utf-8")
    if path.name in reference.INDICES:
        text = linked_index(text)
    target.write_text(relinked(text, path.parent), encoding="utf-8")


def linked_index(text):
    """Each topic leads to its page, and each name to its entry there."""
    for topic in reference.topics():
        for row in re.findall(rf"^\| {topic} \| .*", text, re.M):
            linked = re.sub(r"`.*?`", r"[\g<0>](api.md)", row)
            text = text.replace(row, linked.replace(topic, f"[{topic}](../{page_of(topic)})", 1))
    return text


def entry_link(link):
    """A link to an index whose text is a name leads to that name's docstring."""
    if not (target := reference.entry_of(link[1].removeprefix("im.").removeprefix("iadmm_model."))):
        raise ValueError(f"{link[0]} names nothing in the reference")
    return f"{{py:obj}}`{link[1]}{link[2] or ''} <{target}>`"


def relinked(text, folder):
    """Links to tutorials lead to their pages. Any other file that is linked to is staged too."""

    def replace(link):
        target = (folder / link[0]).resolve()
        if target.match("tutorials/[0-9]*.py") or target.match("tutorials/solutions/[0-9]*.py"):
            return link[0].removesuffix(".py") + ".ipynb"
        if target == ROOT / "README.md":
            return link[0].replace("README", "index")
        if target.is_file() and target.suffix != ".md":
            (staged := STAGE / target.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, staged)
        return link[0]

    return LINK.sub(replace, NAMED_LINK.sub(entry_link, text))


def executed(scripts, changed):
    """The cells of these scripts, run in one kernel. A run is kept until its code changes."""
    kept = RUNS / f"{scripts[0].stem}.ipynb"
    if kept.exists() and kept.stat().st_mtime > max(changed, *(s.stat().st_mtime for s in scripts)):
        return nbformat.read(kept, 4).cells
    print("running", scripts[0].name, flush=True)
    cells = [cell for script in scripts for cell in jupytext.read(script, fmt="py:percent").cells]
    notebook = new_notebook(cells=cells)
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config(KernelManager=sockets)
        NotebookClient(notebook, kernel_name="python3", config=config).execute(cwd=folder)
    RUNS.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, kept)
    return notebook.cells


def stage_tutorial(script, changed):
    solution = script.parent / "solutions" / script.name
    cells = executed([script, solution] if solution.exists() else [script], changed)
    count = len(jupytext.read(script, fmt="py:percent").cells)
    name, (title, _, opening) = f"{script.stem}.ipynb", cells[0].source.partition("\n")
    links = f"{{download}}`Download the notebook <../downloads/{name}>`"
    write_notebook(STAGE / "downloads" / name, cells[:count])
    if solution.exists():
        links += f" or see the [solutions](solutions/{name})"
        whole = f"{script.stem}_solved.ipynb"
        write_notebook(STAGE / "downloads" / whole, cells)
        head = new_markdown_cell(
            f"{title}: solutions\n\nThese cells continue [the tutorial](../{name}). "
            f"{{download}}`Download both as one notebook <../../downloads/{whole}>`.\n\n"
            + cells[count - 1].source.partition("\n")[2]
        )
        write_notebook(
            STAGE / "tutorials/solutions" / name, [head, *cells[count:]], solution.parent
        )
    head = new_markdown_cell(f"{title}\n\n{links}.\n{opening}")
    write_notebook(STAGE / "tutorials" / name, [head, *cells[1:count]], script.parent)


def write_notebook(path, cells, folder=None):
    """With a `folder`, it is a page of the site, whose links start there."""
    if folder:
        cells = [
            new_markdown_cell(relinked(cell.source, folder))
            if cell.cell_type == "markdown"
            else cell
            for cell in cells
        ]
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), path)


def page_of(topic):
    return f"reference/{topic.lower().replace(' ', '-')}.rst"


def stage_reference(topic, names):
    """A table of the topic's summaries, and then each docstring."""
    lines = [topic, "=" * len(topic), "", ".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   ~{reference.full_name(name)}" for name in names]
    for name in names:
        module, _, own = reference.full_name(name).rpartition(".")
        lines += ["", f".. currentmodule:: {module}", ""]
        if not inspect.isclass(found := reference.find(name)):
            lines += [f".. autofunction:: {own}"]
            continue
        lines += [f".. autoclass:: {own}{'()' * (name in reference.MADE_BY_THE_LIBRARY)}"]
        for method in reference.own_methods(found):
            lines += ["", f"   .. automethod:: {method}"]
    (STAGE / "reference").mkdir(exist_ok=True)
    (STAGE / page_of(topic)).write_text("\n".join(lines) + "\n", encoding="utf-8")


def toctree(caption, pages, depth="hidden"):
    entries = "\n".join(map(str, pages))
    return (
        f"\n```{{toctree}}\n:{depth}:\n"
        + f":caption: {caption}\n" * bool(caption)
        + f"\n{entries}\n```\n"
    )


def append(page, text):
    with (STAGE / page).open("a", encoding="utf-8") as file:
        file.write(text)


def main():
    with mock(["torch"]):  # It is too large to install for one page.
        reference.find("torch.Layer")
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.rmtree(SITE, ignore_errors=True)
    readme, tutorials = ROOT / "README.md", sorted(ROOT.glob("tutorials/[0-9]*.py"))
    pages = [*sorted(ROOT.glob("docs/**/*.md")), ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
    stage_page(readme, "index.md")
    for page in (*pages, ROOT / "tutorials/README.md"):
        stage_page(page)
    code = [*ROOT.glob("iadmm_model/**/*.py"), *ROOT.glob("backends/**/*.py")]
    code += [*ROOT.glob("backends/**/*.pyx"), *ROOT.glob("backends/**/*.pxd")]
    for script in tutorials:
        stage_tutorial(script, max(path.stat().st_mtime for path in code))
    for topic, names in reference.topics().items():
        stage_reference(topic, names)

    # The manual's pages come in the order in which the README's table lists them.
    listed = readme.read_text(encoding="utf-8")
    manual = [page.relative_to(ROOT).as_posix() for page in pages]
    manual.sort(key=lambda page: listed.rfind(f"({page})") % (len(listed) + 1))
    lessons = [f"tutorials/{script.stem}" for script in tutorials]
    append("index.md", toctree("Course", ["tutorials/README", *lessons, "solutions"]))
    append("index.md", toctree("Manual", manual))
    append("index.md", toctree("Reference", map(page_of, reference.topics())))
    solved = sorted(path.relative_to(STAGE) for path in STAGE.glob("tutorials/solutions/*.ipynb"))
    append(
        "solutions.md", "# Solutions\n" + toctree("", [p.as_posix() for p in solved], "titlesonly")
    )

    # Sphinx warns of a broken link, and -W makes any warning a failure.
    options = ["-W", "--keep-going", "-q", "-E", "-D", "exclude_patterns=downloads"]
    folders = ["-c", Path(__file__).parent, "-d", BUILD / "doctrees", STAGE, SITE]
    status = build_main([*options, *map(str, folders)])
    print("The site has faults." if status else f"Open {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # the kernel's own puts the figures in the notebook
    sys.exit(main())
