"""The documentation site. Build it with `./run sphinx-build -W docs build/docs`."""

import logging
import re
from pathlib import Path
from typing import Any

from kernel_manifolds import __version__

# scikit-fem reports every assembly, and one example makes thousands.
logging.getLogger("skfem").setLevel(logging.WARNING)

project = "Kernel manifolds"
release = __version__
html_title = project
html_theme = "furo"
html_show_copyright = False

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
}

_CONFIGURATION = Path(__file__).parents[1] / "config/README.md"


def _with_site_links(app: Any, name: str, source: list[str]) -> None:
    """The pages link to files as GitHub shows them. On the site, two kinds of those files lie elsewhere."""
    if name == "configuration":
        source[0] = _CONFIGURATION.read_text(encoding="utf-8").replace("](../docs/", "](")
    source[0] = source[0].replace("../config/README.md", "configuration.md")
    source[0] = re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", r"](/gallery/\1.rst)", source[0])


def _skip_scikit_learn(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Its inherited methods link to its own manual. Properties are listed with the attributes."""
    return (
        skip or isinstance(member, property) or str(getattr(member, "__module__", "")).startswith("sklearn")
    )


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _skip_scikit_learn)
    app.connect("source-read", _with_site_links)
