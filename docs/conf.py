"""Sphinx settings."""

import shutil
from pathlib import Path

import spreg_ext

HERE = Path(__file__).parent

project = "spreg_ext"
copyright = "2026, the spreg_ext developers"
release = spreg_ext.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
exclude_patterns = ["_build", "replication/*.md"]  # replication.md includes these
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# These keep a description whole where it covers several names.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["notebooks.css"]
html_title = f"spreg_ext {release}"

# The site shows the stored outputs; tools/run_notebooks.py is what executes them.
nb_execution_mode = "off"
shutil.rmtree(HERE / "generated", ignore_errors=True)
shutil.copytree(HERE.parent / "notebooks", HERE / "generated")
