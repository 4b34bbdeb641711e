"""Settings of the documentation site, which `make docs` builds."""

import sys
from pathlib import Path

import gadag_jax

sys.path.insert(0, str(Path(__file__).parent))

project, release, author = "gadag-jax", gadag_jax.__version__, "The gadag-jax developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext", "generated"]
html_theme, html_title, html_show_copyright = "furo", f"gadag-jax {release}", False
html_static_path = html_css_files = ["site.css"]
smartquotes = False  # or --seed would get a dash
myst_heading_anchors = 3  # links to a heading then work both here and in the repository
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give shapes, where an alias such as ArrayLike would expand to seven types
napoleon_use_ivar = True  # a docstring's Attributes may then name properties, which get their own entries
