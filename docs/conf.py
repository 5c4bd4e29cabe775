"""Sphinx configuration."""

import os
import sys
from pathlib import Path
from urllib.request import urlopen

from mne_lindep import __version__
from mne_lindep.results._references import REFERENCES, reference

project = "mne_lindep"
copyright = "2026, the mne_lindep developers"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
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


def _is_reachable(site):
    try:
        with urlopen(f"{site}/objects.inv", timeout=5) as answer:
            return answer.read(18) == b"# Sphinx inventory"
    except OSError:
        return False


# Without a network, references to other projects stay plain text.
intersphinx_mapping = {
    name: (site, None)
    for name, site in {
        "mne": "https://mne.tools/stable",
        "mne_connectivity": "https://mne.tools/mne-connectivity/stable",
        "nilearn": "https://nilearn.github.io/stable",
        "pandas": "https://pandas.pydata.org/docs",
        "xarray": "https://docs.xarray.dev/en/stable",
    }.items()
    if _is_reachable(site)
}

# The gallery imports its sort key by name.
sys.path.insert(0, str(Path(__file__).parent))
from local_data import use_local_copies  # noqa: E402

use_local_copies()
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "within_subsection_order": "tutorial_order.position",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
}
# No fetcher has the n-back task, so its tutorial only runs where a copy is at hand.
if not Path(os.environ.get("MNE_LINDEP_DATA", ""), "hcp_nback").is_dir():
    sphinx_gallery_conf["filename_pattern"] = r"plot_(?!task)\w+\.py"

# The manual lists the works that describe() cites, from the same table.
bibliography = Path(__file__).parent / "generated" / "references.txt"
bibliography.parent.mkdir(exist_ok=True)
bibliography.write_text("".join(f"- {reference(key)}\n" for key in REFERENCES), "utf-8")
