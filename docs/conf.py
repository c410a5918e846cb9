"""Sphinx's settings. The source folder is the repository, so that the READMEs are pages too."""

import pathlib
import sys

sys.path.insert(0, str(pathlib.Path(__file__).parent / "_ext"))

project = "vbp-scheduler"
extensions = ["oslo_config.sphinxext", "file_links"]

root_doc = "docs/index"
include_patterns = ["README.rst", "devstack/README.rst", "docs/**"]
exclude_patterns = [".*", "build"]  # spares a walk through the virtual environments

highlight_language = "none"
html_title = project
html_show_copyright = False
html_theme_options = {"page_width": "1160px", "sidebar_width": "260px"}
