import sc_eqvar

project = "sc_eqvar"
release = sc_eqvar.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "imported-members": True}
napoleon_use_ivar = True
exclude_patterns = ["_build"]
