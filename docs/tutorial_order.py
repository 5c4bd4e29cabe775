"""The order of the gallery."""

_TUTORIALS = [
    "quickstart",
    "two_people",
    "eeg_bands",
    "fmri_connectome",
    "meg_sources",
    "filtering",
    "time_resolved",
    "group_study",
    "shift_test",
]


def position(fname):
    """Return the place of a tutorial's file."""
    return _TUTORIALS.index(fname.removeprefix("plot_").removesuffix(".py"))
