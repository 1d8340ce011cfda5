"""Settings of the site: sphinx-build -W docs SITE."""

from pycbc_diffbank import __version__ as release  # noqa: F401

project = "pycbc_diffbank"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
highlight_language = "text"
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_param = False
