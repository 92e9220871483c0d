"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import sklearn_dbp

project = "sklearn_dbp"
author = "the sklearn-dbp developers"
copyright = f"2026, {author}"
release = sklearn_dbp.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
# Wide enough for the examples and the benchmark tables, with no scroll bar.
html_theme_options = {"page_width": "1240px", "code_font_size": "0.8em"}

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,TransformerMixin,_SetOutputMixin",
    # scikit-learn generates these, with links into its own manual.
    "exclude-members": (
        "get_metadata_routing,set_fit_request,set_partial_fit_request,set_score_request"
    ),
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"benchmarks",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
