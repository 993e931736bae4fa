"""Sphinx's settings. `build.py` gathers the pages."""

import re
from typing import Any

project = html_title = "popcycles"
extensions = ["myst_nb", "sphinx.ext.autodoc"]
default_role = "code"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they have been run
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js: dict[str, str] = {}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 160

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False


def _list_keywords(app: Any, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """A docstring's indented keywords become a list."""
    if "Keywords:" in lines:
        first = lines.index("Keywords:")
        for i, line in enumerate(lines[first:], first):
            line = re.sub(r"^    (\w[\w, ]*):", r"    **\1**:", line)
            lines[i] = re.sub(r"^ {8}", "  ", re.sub(r"^    (?=\S)", "- ", line))
        lines[first : first + 1] = [""]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _list_keywords)
