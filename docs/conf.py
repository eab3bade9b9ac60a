"""Sphinx's settings for ``make docs``."""

import robpp

project, release = "robpp", robpp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"robpp {release}"
html_show_copyright = False

# Links to names and to headings are checked too.
nitpicky = True
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

REQUESTS = {
    name for kind in vars(robpp).values() for name in dir(kind) if name.endswith("_request")
}
autodoc_default_options = {
    "members": True,
    # These are scikit-learn's, and link into its own manual.
    "exclude-members": ", ".join(["get_metadata_routing", "set_output", *REQUESTS]),
}
autodoc_member_order = "groupwise"
# The docstrings give the types in words, such as "table of shape (n, p)", which are no links.
autodoc_typehints = "none"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
