"""Scales, colours and labels."""

from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Annotation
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


def _names(ax):
    return [text for text in ax.texts if not isinstance(text, Annotation)]


def _note(ax):
    (note,) = (text for text in ax.texts if isinstance(text, Annotation))
    return " ".join(note.get_text().split())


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
    _assert_apart(_names(ax))
    assert max(text.zorder for text in _names(ax)) < _arrows(ax)[0].zorder
    places = ax.collections[-1].get_offsets()
    assert np.ptp(places[:, 0]) > 0.6 * np.ptp(ax.get_xlim())
    assert len(np.unique(places, axis=0)) == len(places)

    _, small = plt.subplots(figsize=(4, 3), layout="constrained")
    result.plot(ax=small).canvas.draw()
    _assert_apart(small.get_yticklabels())


def test_equal_panels_name_the_same_nodes_in_the_same_size(rng):
    names = [f"Region {k:02d}" for k in range(28)]
    result = ld.correlation(smooth(rng, len(names), 300), names=names)
    figure, axes = plt.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    for ax in axes:
        result.plot(ax=ax)
    figure.canvas.draw()
    left, right = (ax.get_yticklabels() for ax in axes)
    for texts in (left, right):
        assert [text.get_text() for text in texts] == names
    assert left[0].get_size() == pytest.approx(right[0].get_size())


def test_names_can_be_chosen(head):
    result = ld.granger_causality(head, order=2)
    for names, expected in ((False, []), (["P8"], ["P8"])):
        for texts in (
            _names(result.plot_sensors(head.info, show_names=names).axes[0]),
            _names(result.plot_circle(show_names=names).axes[0]),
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


def test_a_note_says_if_the_test_sees_less_than_the_value(raw):
    for test_order, said in ((2, True), (6, False)):
        result = ld.granger_causality(raw, order=6, test_order=test_order)
        assert ("early lags tested" in _note(result.plot().axes[0])) == said


def test_titles_name_what_is_shown_and_fit_their_panels(head):
    result = ld.net_granger_causality(head, bands=BANDS, time_reversed=True)
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
    result.plot(band="alpha", ax=axes[0])
    result.plot_sensors(head.info, band="alpha", alpha=None, n_lines=2, ax=axes[1])
    result.plot_topomap(head.info, band="alpha", seed="F7", ax=axes[2])
    figure.canvas.draw()
    title = " ".join(axes[0].get_title().split())
    assert title == "Time-reversed net Granger causality, alpha"
    assert _note(axes[1]) == "The strongest 2 of 6 edges"
    texts = [t for ax in axes for t in (ax.title, *{*ax.texts} - {*_names(ax)})]
    _assert_apart(texts)
    for text in texts:
        assert all(figure.bbox.contains(*c) for c in text.get_window_extent().corners())


def test_a_one_sided_group_result_gets_one_sign(epoched):
    group = ld.group_test([ld.granger_causality(x, order=2) for x in epoched])
    assert group.get_data().min() < 0
    for figure in (group.plot(), group.plot_circle()):
        assert_allclose(_scale(figure)[0], [0, group.get_data().max()])


def test_seeds_and_targets_fill_their_matrix(raw):
    result = ld.correlation(raw, indices=(["d"] * 3, ["a", "b", "c"]))
    ax = result.plot().axes[0]
    assert_allclose(ax.images[0].get_array(), result.get_data("raveled")[None])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["d"]


def test_networks_sort_the_matrix_and_the_circle(rng):
    parts = ["Vis", "Default", "Cont"] * 20
    names = [f"7Networks_LH_{part}_{i}" for i, part in enumerate(parts)]
    result = ld.correlation(smooth(rng, 60, 300), names=names)
    order = np.arange(60).reshape(-1, 3).T.ravel()
    ax = result.plot().axes[0]
    assert_allclose(
        ax.images[0].get_array().filled(0), result.get_data()[order][:, order]
    )
    assert [text.get_text() for text in ax.get_yticklabels()] == parts[:3]
    assert sorted(line.get_xydata().max() for line in ax.lines) == [
        19.5,
        19.5,
        39.5,
        39.5,
    ]
    assert_allclose(
        result.plot(networks=None).axes[0].images[0].get_array()[0, 1],
        result.get_data()[0, 1],
    )
    assert [text.get_text() for text in _names(result.plot_circle().axes[0])] == parts[
        :3
    ]
    means = result.aggregate()
    assert_allclose(
        means.plot().axes[0].images[0].get_array().filled(9), means.get_data()
    )


def test_time_and_frequency(raw):
    result = ld.spectral_granger_causality(
        raw, order=2, freqs=[5, 10, 20], window=10, null="all"
    )
    figure = result.plot_time_frequency([("a", "b"), ("c", "d")], alpha=1e-4)
    for ax, edge in zip(figure.axes, [(0, 1), (2, 3)], strict=False):
        assert_allclose(ax.collections[0].get_array(), result.get_data()[edge])
    around, none = (len(ax.collections[-1].get_segments()) for ax in figure.axes[:2])
    assert (around, none) == (2 * (3 + len(result.times)), 0)
    assert "a → b" in result.plot_time_frequency(("a", "b")).axes[0].get_title()
    with pytest.raises(ValueError, match="needs frequencies and times"):
        ld.correlation(raw, window=10).plot_time_frequency()


def test_a_report_opens_with_the_findings_and_draws_no_empty_head(head):
    result = ld.granger_causality(head, order=2)
    for alpha, text in ((1e-6, "1 of 12 edges is"), (1e-300, "None of 12 edges is")):
        result.add_to_report(report := mne.Report(), alpha=alpha)
        assert text in report.html[0] and "Circle" not in "".join(report.html)
        assert ("Head" in "".join(report.html)) == (alpha == 1e-6)
