"""Sphinx's settings. `build.py` stages the pages that they apply to."""

import html
import re

import reference
import ziamath
from docutils import nodes

project = html_title = "iadmm-model"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = html_show_sourcelink = False
html_show_search_summary = False  # a page opened from a file may not fetch another
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
autodoc_mock_imports = ["torch"]
autodoc_typehints = "none"
autosummary_generate = False
# As lists, so that several names can share one description.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
default_role = "literal"
html_math_renderer = "drawn"

_SIZE = 17  # pixels: the formulas' font is smaller than the text's at one size


def _draw(translator, node):
    """A formula becomes outlines when the site is built, so a reader needs no script or font."""
    inline, source = isinstance(node, nodes.math), " ".join(node.astext().split())
    formula = ziamath.Latex(source, size=_SIZE, inline=inline, color="currentColor", margin=0)
    style = f"vertical-align: {formula.getyofst():.1f}px"
    label = f'<svg role="img" aria-label="{html.escape(source)}" style="{style}"'
    tag, svg = "span" if inline else "div", formula.svg().replace("<svg", label, 1)
    translator.body.append(f'<{tag} class="formula">{svg}</{tag}>')
    raise nodes.SkipNode


def _as_rst(app, what, name, obj, options, lines):
    """Docstrings are plain text, so that they read well in a terminal. Only backquotes mark
    anything, and an indented block before the first heading is shown as it is."""
    text = "\n".join(lines)
    text = text.replace(f"Methods\n-------\n{reference.sections(text).get('Methods')}", "")
    text, heading, examples = text.partition("Examples\n--------\n")
    parameters = reference.entries(text, "Parameters")

    def marked(part):
        if part.startswith("\n\n    "):
            return "\n\n.. code-block:: text" + part
        word = part.strip("`")
        if word not in parameters and (target := reference.entry_of(word)) not in (None, name):
            return f":py:obj:`{word} <{target}>`"
        return part

    parts = re.split(r"(`[^`]*`|\n(?:\n    .*)+)", text)
    parts[::2] = [re.sub(r"(\||\*(?!\*?\w))", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = map(marked, parts[1::2])
    lines[:] = ("".join(parts) + heading + examples).split("\n")


def setup(app):
    ziamath.config.svg2 = False  # plain paths, since ids would clash between formulas
    app.add_html_math_renderer("drawn", (_draw, None), (_draw, None))
    app.connect("autodoc-process-docstring", _as_rst, priority=100)
