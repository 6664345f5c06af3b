"""Sphinx settings. The manual builds with no network."""

import os
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx_astropy.conf.v2 import *  # noqa: F403

sys.path.insert(0, str(Path(__file__).parent))

from figures import write_figures
from reference_tables import write_formats, write_tables

project = "fitswcs_ext"
author = "The fitswcs_ext developers"
copyright = author
version = release = installed_version(project)
html_title = f"{project} {release}"

exclude_patterns = ["_build", "generated"]
autoclass_content = "class"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# The links to the source would show the private modules.
extensions.remove("sphinx.ext.viewcode")  # noqa: F405

html_theme_options = {"navigation_depth": 1, "show_toc_level": 1}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}

# Links into the manuals of astropy and NumPy need their indices from the network.
if not os.environ.get("FITSWCS_DOCS_LINKS"):
    intersphinx_mapping = {}

generated = Path(__file__).parent / "generated"
write_tables(generated)
write_formats(generated)
write_figures(generated)
