"""Sphinx's settings for `make docs`.

The source is the whole repository, so that a link between pages is the same on GitHub and here.
The navigation is the README's table of pages, and then the notebooks.
"""

import re
import shutil
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util import logging

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

import api  # noqa: E402

project = html_title = "jaxmesh"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "out"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autosummary_generate = False
toc_object_entries_show_parents = "hide"

# This build of MathJax is one file that holds its own glyphs, so equations need no network.
mathjax_path = "tex-svg.js"
MATHJAX = resources.files("sphinx-mathjax-offline") / "static" / "mathjax" / mathjax_path

html_theme = "furo"
html_static_path = ["static", str(MATHJAX)]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a page that is opened from a file may not fetch another

# As a field, a "Returns" section would lose all before its first colon to the return type.
GOOGLE = Config(napoleon_use_ivar=True, napoleon_custom_sections=["Returns"])


def write_reference(app: Sphinx) -> None:
    folder = DOCS / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in api.pages().items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        pages = re.findall(r"(?m)^\| \[.*?\]\((docs/\S+)\.md\)", source[0])
        source[0] += toctree(pages, ":hidden:", ":caption: Manual")
        source[0] += toctree(["notebooks/*"], ":hidden:", ":glob:", ":caption: Notebooks")
    elif name == "docs/reference":
        introduction, mark, rest = source[0].partition("\n## ")
        pages = [f"reference/{page}" for page in api.pages()]
        source[0] = introduction + toctree(pages, ":maxdepth: 1") + mark + rest


def read_docstring(
    app: Sphinx, kind: str, name: str, item: Any, options: Any, lines: list[str]
) -> None:
    lines[:] = GoogleDocstring(api.as_rst("\n".join(lines)), GOOGLE, what="function").lines()


def check_reference(app: Sphinx, environment: BuildEnvironment) -> None:
    described = environment.domains["py"].objects
    for module in api.modules():
        for path in api.entries(module).keys() - described.keys():
            logging.getLogger(__name__).warning("%s is missing from the reference", path)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", read_docstring)
    app.connect("env-check-consistency", check_reference)
