"""Scales, colours and labels."""

from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch
from numpy.testing import assert_allclose

import mne_lindep as ld
from tests import recordings
from tests.simulations import BANDS, linked, smooth

pytestmark = pytest.mark.filterwarnings("ignore::mne_lindep.LindepWarning")
NAMES = ["F7", "F8", "P7", "P8"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def head(raw):
    raw.rename_channels(dict(zip(raw.ch_names, NAMES, strict=True)))
    return raw.set_montage("biosemi32")


def _figures(result, head, **options):
    coords = 500 * np.array([channel["loc"][:3] for channel in head.info["chs"]])
    return [
        result.plot(**options),
        result.plot_circle(**options),
        result.plot_connectome(coords, **options),
        result.plot_sensors(head.info, **options),
        result.plot_topomap(head.info, seed="F7", **options),
    ]


def _scale(figure):
    (bar,) = (ax for ax in figure.axes if ax.get_label() == "<colorbar>")
    return bar.get_ylim(), bar.collections[-1].cmap(np.linspace(0, 1, 5))


def _arrows(ax):
    return [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]


@pytest.mark.parametrize("options", [{}, {"vmin": 0.1, "vmax": 3, "cmap": "magma"}])
def test_all_figures_share_one_scale(head, options):
    result = ld.granger_causality(head, order=2)
    limits = options.get("vmin", 0), options.get("vmax", result.get_data().max())
    scales = [_scale(figure) for figure in _figures(result, head, **options)]
    for ends, colors in scales:
        assert_allclose(ends, limits)
        assert_allclose(colors, scales[0][1])
    if options:
        assert_allclose(scales[0][1][-1], plt.get_cmap("magma")(1.0))


def test_scales_can_be_left_out_and_are_checked(head):
    result = ld.granger_causality(head, order=2)
    for figure in _figures(result, head, colorbar=False):
        assert "<colorbar>" not in [ax.get_label() for ax in figure.axes]
    with pytest.raises(ValueError, match="vmin must lie below vmax"):
        result.plot(vmin=2, vmax=1)


def test_the_plotters_own_options_still_work(head):
    result = ld.granger_causality(head, order=2)
    circle = result.plot_circle(colormap="magma", vmax=2)
    brain = result.plot_connectome(30 * np.eye(4, 3), edge_cmap="magma", edge_vmax=2)
    for ends, colors in map(_scale, (circle, brain)):
        assert ends == (0, 2) and np.allclose(colors[-1], plt.get_cmap("magma")(1.0))


@pytest.mark.parametrize("indices, n_pairs", [(None, 6), (([1], [0]), 1)])
def test_a_net_pair_is_one_arrow_from_the_leader(head, indices, n_pairs):
    result = ld.net_granger_causality(head, time_reversed=True, indices=indices)
    arrows = _arrows(ax := result.plot_sensors(head.info, alpha=None).axes[0])
    assert len(arrows) == n_pairs
    assert_allclose(arrows[-1]._posA_posB, ax.collections[-1].get_offsets()[:2])


def test_what_the_axes_say(series, rng):
    ax = ld.correlation(series).plot().axes[0]
    assert not ax.get_xlabel() and not ax.get_ylabel()
    change = ld.compare(ld.correlation, series, linked(rng), labels=("task", "rest"))
    assert "task − rest" in change.plot().axes[1].get_ylabel()


def test_bands_are_not_joined(raw):
    result = ld.spectral_granger_causality(raw, bands=BANDS)
    ax = result.plot_spectra(vmin=0, vmax=5, cmap="tab10").axes[0]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    assert [text.get_text() for text in ax.get_xticklabels()] == list(BANDS)
    assert ax.get_ylim() == (0, 5)


def _sensors(kind):
    if kind == "eeg":
        montage = mne.channels.make_standard_montage("biosemi64")
        return mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    path = {"fnirs": "fnirs/*.snirf", "meg": "meg_emptyroom/*.fif"}[kind]
    return mne.io.read_raw(recordings.files(path)[0], verbose="error").pick(kind).info


def _assert_apart(texts):
    boxes = [text.get_window_extent() for text in texts if text.get_visible()]
    assert len(boxes) > 5
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.filterwarnings("ignore:dev_head_t is None")
@pytest.mark.parametrize("kind", ["eeg", "meg", "fnirs"])
def test_names_hide_neither_edges_nor_each_other(kind, rng):
    info = _sensors(kind)
    result = ld.correlation(smooth(rng, info["nchan"], 500), names=info["ch_names"])
    figure = result.plot_sensors(info, alpha=None)
    figure.canvas.draw()
    ax = figure.axes[0]
    _assert_apart(ax.texts)
    assert max(text.zorder for text in ax.texts) < _arrows(ax)[0].zorder
    places = ax.collections[-1].get_offsets()
    assert np.ptp(places[:, 0]) > 0.6 * np.ptp(ax.get_xlim())
    assert len(np.unique(places, axis=0)) == len(places)

    _, small = plt.subplots(figsize=(4, 3), layout="constrained")
    result.plot(ax=small).canvas.draw()
    _assert_apart(small.get_yticklabels())


def test_names_can_be_chosen(head):
    result = ld.granger_causality(head, order=2)
    for names, expected in ((False, []), (["P8"], ["P8"])):
        for texts in (
            result.plot_sensors(head.info, show_names=names).axes[0].texts,
            result.plot_circle(show_names=names).axes[0].texts,
            result.plot(show_names=names).axes[0].get_yticklabels(),
        ):
            assert [text.get_text() for text in texts] == expected


def test_a_scalp_map_peaks_at_the_driver_and_at_its_target(head):
    result = ld.granger_causality(head, order=2)
    for options, side in (({}, -1), ({"flow": "inflow"}, 1), ({"seed": "F7"}, 1)):
        image = result.plot_topomap(head.info, **options).axes[0].images[0].get_array()
        row, column = np.unravel_index(np.nanargmax(image), image.shape)
        assert row > len(image) / 2 and np.sign(column - len(image) / 2) == side
    with pytest.raises(ValueError, match="3 or more nodes.*set_montage"):
        result.plot_topomap(head.copy().set_montage(None).info)


def test_a_title_says_if_the_test_sees_less_than_the_value(raw):
    for test_order, said in ((2, True), (6, False)):
        result = ld.granger_causality(raw, order=6, test_order=test_order)
        assert ("early lags tested" in result.plot().axes[0].get_title()) == said
