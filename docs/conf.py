"""Build the manual with `sphinx-build -W docs site`."""

project = html_title = "fishlik"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # notebooks/run.py stores their outputs
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme = "furo"
html_show_copyright = False
smartquotes = False  # it would turn an option's two hyphens into a dash


def hide_private_constructors(app, what, name, thing, options, signature, returns):
    is_result = what == "class" and name.endswith(("Result", "Fit", "Data", "Comparison"))
    return ("", None) if is_result else None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_constructors)
