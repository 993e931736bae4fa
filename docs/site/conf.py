"""Sphinx's settings. `build.py` gathers the pages."""

project = html_title = "popcycles"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they have been run
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js: dict[str, str] = {}

napoleon_custom_sections = [("Keywords", "params_style")]
napoleon_use_param = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 160

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
