"""Sphinx configuration."""

import sys
from pathlib import Path

from mne_lindep import __version__

project = "mne_lindep"
copyright = "2026, the mne_lindep developers"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "pydata_sphinx_theme"
html_title = f"mne_lindep {release}"
html_theme_options = {"header_links_before_dropdown": 4}
html_show_sourcelink = False
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The gallery imports its sort key by name.
sys.path.insert(0, str(Path(__file__).parent))
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "within_subsection_order": "tutorial_order.position",
    "abort_on_example_error": True,
    "download_all_examples": False,
}
