"""Sphinx's settings for the manual."""

from __future__ import annotations

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import qsurrogate

project, release = "qsurrogate", qsurrogate.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [
    (title, "params_style")
    for title in (
        "For everyone",
        "For functions and QNodes",
        "To choose the method yourself",
        "For devices",
        "For long runs",
        "For tuning sampled fits",
    )
]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f'<div style="padding: 0.5em 0">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Browsers typeset MathML themselves, whereas Sphinx's default fetches a script."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
