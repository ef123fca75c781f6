"""Sphinx configuration: ``sphinx-build -W docs docs/_build``."""

import statespace_ds

project = "statespace_ds"
release = statespace_ds.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_show_copyright = False
html_theme_options = {
    "description": "Stable coupled models from measured FRFs",
    "page_width": "1100px",
}

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
# pytest runs the docstrings' examples with their own modules' names in scope.
doctest_global_setup = (
    "import numpy as np\nfrom statespace_ds import *\nfrom statespace_ds.examples import *"
)
