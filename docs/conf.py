"""Sphinx's settings for the manual, which `make docs` builds."""

import logging

from bids_psyclass import __version__

# The theme's colour package would otherwise make every library log its progress.
logging.basicConfig(level=logging.WARNING)

project = "bids_psyclass"
release = __version__
copyright = "The bids_psyclass developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["examples", "_build"]
html_theme = "furo"
myst_heading_anchors = 3
# Quotation marks and dashes in commands must stay as they are typed.
smartquotes = False
highlight_language = "none"

_OF_SKLEARN = [
    "get_metadata_routing",
    *(f"set_{name}_request" for name in ("fit", "predict", "predict_proba", "score")),
]
autodoc_default_options = {"members": True, "exclude-members": ", ".join(_OF_SKLEARN)}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "write_computation_times": False,
    "download_all_examples": False,
}
