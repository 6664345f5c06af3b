"""Sphinx settings. The manual builds with no network."""

import os
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx_astropy.conf.v2 import *  # noqa: F403

sys.path.insert(0, str(Path(__file__).parent))

from reference_tables import write_tables

project = "fitswcs_ext"
author = "The fitswcs_ext developers"
copyright = author
version = release = installed_version(project)
html_title = f"{project} {release}"

exclude_patterns = ["_build", "generated"]
autoclass_content = "class"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
plot_formats = [("png", 110)]
plot_html_show_formats = False

# Links into the manuals of astropy and NumPy need their indices from the network.
if not os.environ.get("FITSWCS_DOCS_LINKS"):
    intersphinx_mapping = {}

write_tables(Path(__file__).parent / "generated")
