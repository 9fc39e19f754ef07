"""Build the manual with `sphinx-build -W docs site`."""

project = "fishlik"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme_options = {"page_width": "1150px", "description": "Age composition and total mortality of fish stocks"}
html_show_copyright = False


def hide_private_constructors(app, what, name, thing, options, signature, returns):
    is_result = what == "class" and name.endswith(("Result", "Fit", "Data", "Comparison"))
    return ("", None) if is_result else None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_constructors)
