"""The settings of the manual's site. ``make docs`` builds it."""

import inspect
from typing import Any

import sketchkern

project, release = "sketchkern", sketchkern.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = strip_signature_backslash = True


def _foreign(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Keep the public names and their own methods. A class's docstring lists its attributes."""
    if name in sketchkern.__all__:
        return False
    own = inspect.isfunction(member) and member.__module__.startswith("sketchkern")
    return name.startswith("_") or not own


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-skip-member", _foreign)
