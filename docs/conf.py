"""Sphinx's settings for the manual, which `make docs` builds."""

from bids_psyclass import __version__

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

autodoc_default_options = {
    "members": True,
    "exclude-members": "set_fit_request, set_predict_request, set_predict_proba_request, set_score_request",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
    "download_all_examples": False,
}
