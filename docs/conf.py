"""Build the manual with `sphinx-build -W docs site`."""

import click

from fishlik.cli import _fishlik

project = "fishlik"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # notebooks/run.py stores their outputs
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_numpy_docstring = False
napoleon_use_param = False  # so arguments that share a description stay together
napoleon_attr_annotations = False  # they would name private modules
napoleon_custom_sections = [("Attributes", "params_style")]  # a plain list, so a property may appear in it too
html_title = project
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
smartquotes = False  # it would turn an option's two hyphens into a dash


def hide_private_constructors(app, what, name, thing, options, signature, returns):
    """Show no arguments for the classes of results, which users never construct."""
    is_result = what == "class" and name.endswith(("Result", "Fit", "Data", "Comparison"))
    return ("", None) if is_result else None


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon takes what stands before a property's first colon for its type, so give it an empty one."""
    if what in ("property", "attribute") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def add_help(app, page, source):
    """Append the `--help` text of every command to the page of commands."""
    if page != "commands":
        return
    commands = {"fishlik": _fishlik}
    for name, command in _fishlik.commands.items():
        commands[f"fishlik {name}"] = command
    for name, command in commands.items():
        text = command.get_help(click.Context(command, info_name=name, terminal_width=88))
        source[0] += f"\n## {name}\n\n```text\n{text}\n```\n"


def setup(app):
    app.connect("source-read", add_help)
    app.connect("autodoc-process-signature", hide_private_constructors)
    app.connect("autodoc-process-docstring", keep_colons, priority=0)
