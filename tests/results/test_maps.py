"""Seed maps, back in images and source estimates."""

from inspect import signature

import mne
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.maskers import (
    NiftiLabelsMasker,
    NiftiMapsMasker,
    NiftiMasker,
    NiftiSpheresMasker,
    SurfaceLabelsMasker,
)
from nilearn.surface import InMemoryMesh, SurfaceImage
from numpy.testing import assert_allclose

import mne_lindep as ld

ATLAS = np.repeat([0, 1, 2, 3, 4], 8).reshape(5, 4, 2).astype(np.int32)


def image(values):
    return nibabel.Nifti1Image(values, np.eye(4))


@pytest.fixture
def scan(series):
    return image(np.vstack([0 * series[:1], series])[ATLAS])


def test_regions_are_matched_by_name(scan):
    masker = NiftiLabelsMasker(image(ATLAS), ["Background", *"abcd"], standardize=None)
    signals = ld.region_signals(masker.fit_transform(scan), masker=masker)
    result = ld.granger_causality(signals.sel(region=list("dbac")), order=2)
    values = result.to_xarray()["value"].sel(source=list("abcd"), target=list("abcd"))
    for options, expected in (
        ({"seed": "a"}, values[0]),
        ({"seed": "b", "flow": "inflow"}, values[:, 1]),
        ({"seed": "b", "flow": "net"}, values[1].values - values[:, 1].values),
        ({"seed": "a", "alpha": 1e-4}, values[0] * [0, 1, 0, 0]),
        ({}, values.sum("target")),
    ):
        found = result.to_image(masker, **options).get_fdata().squeeze()
        assert_allclose(found, np.r_[0, expected][ATLAS], rtol=1e-6)
    result.rename_nodes({"c": "other"})
    with pytest.raises(ValueError, match="other are not among the masker's regions"):
        result.to_image(masker, seed="a")


def test_voxels_with_a_seed_from_outside(scan, series, rng):
    masker = NiftiMasker(image((ATLAS > 0).astype(np.int8)), standardize=None)
    voxels = masker.fit_transform(scan).T
    data = np.vstack([series[1], voxels + rng.standard_normal(voxels.shape)])
    result = ld.correlation(data, indices=([0] * 32, list(range(1, 33))))
    found = result.to_image(masker, seed=0).get_fdata().squeeze()
    assert_allclose(found[ATLAS > 0], result.get_data("raveled"), rtol=1e-6)
    with pytest.raises(ValueError, match="33 nodes, and there are 32"):
        result.to_image(masker)


def test_labels_and_vertices(raw):
    src = mne.setup_volume_source_space(pos={"rr": np.eye(8, 3), "nn": np.ones((8, 3))})
    labels = {"d": [0], "c": [1, 2], "b": [3, 4], "a": [5]}
    result = ld.granger_causality(raw, order=2, window=10)
    stc = result.to_source_estimate(src, labels, seed="a")
    assert isinstance(stc, mne.VolSourceEstimate)
    assert_allclose(stc.times, result.times)
    assert_allclose(stc.data, result.get_data()[0, [3, 2, 2, 1, 1, 0, 0, 0]])
    few = mne.setup_volume_source_space(pos={"rr": np.eye(3), "nn": np.ones((3, 3))})
    assert_allclose(
        result.to_source_estimate(few, seed="a").data, result.get_data()[0, 1:]
    )


@given(st.permutations("abcd"), st.permutations("abcd"), st.sampled_from([None, "b"]))
def test_no_order_of_nodes_or_labels_moves_a_map(raw, scan, nodes, labels, seed):
    src = mne.setup_volume_source_space(pos={"rr": np.eye(8, 3), "nn": np.ones((8, 3))})
    vertices = {"a": [5], "b": [3, 4], "c": [1, 2], "d": [0]}
    masker = NiftiLabelsMasker(image(ATLAS), ["Background", *"abcd"], standardize=None)
    masker.fit_transform(scan)

    def maps(nodes, labels):
        result = ld.granger_causality(raw.copy().reorder_channels([*nodes]), order=2)
        own = {name: vertices[name] for name in labels}
        return np.r_[
            result.to_source_estimate(src, own, seed=seed).data.ravel(),
            result.to_image(masker, seed=seed).get_fdata().ravel(),
        ]

    assert_allclose(maps(nodes, labels), maps("abcd", "abcd"), rtol=1e-6)


def test_a_surface(raw):
    spaces = [{"type": "surf", "vertno": np.array([2, 5, 7])} for _ in range(2)]
    labels = [
        mne.Label([vertex], hemi=hemi, name=name)
        for vertex, hemi, name in zip(
            [2, 7, 5, 7], ["lh", "rh"] * 2, "abcd", strict=True
        )
    ]
    result = ld.correlation(raw)
    stc = result.to_source_estimate(mne.SourceSpaces(spaces), labels, seed="a")
    _, b, c, d = result.get_data("dense")[0]
    assert isinstance(stc, mne.SourceEstimate)
    assert_allclose(stc.data[:, 0], [0, c, 0, 0, 0, (b + d) / 2])


def _masker(kind, keep):
    mask = image(((ATLAS > 0) & (ATLAS != 2)).astype(np.int8))
    options = {"mask_img": mask, "standardize": None}
    if kind == "labels":
        labels = ["Background", *"abcd"]
        return NiftiLabelsMasker(
            image(ATLAS), labels, keep_masked_labels=keep, **options
        )
    maps = image((ATLAS[..., None] == np.arange(1, 5)).astype(float))
    return NiftiMapsMasker(maps, keep_masked_maps=keep, **options)


@pytest.mark.filterwarnings("ignore::mne_lindep.DegenerateSignalWarning")
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:scipy.ndimage")
@pytest.mark.parametrize("kind", ["labels", "maps"])
@pytest.mark.parametrize("keep", [False, True])
def test_each_region_shows_its_own_value_after_masking_and_picks(
    scan, series, kind, keep
):
    masker = _masker(kind, keep)
    signals = ld.region_signals(masker.fit_transform(scan), masker=masker)
    names = signals.region.values.tolist()
    found = ld.correlation(signals, picks=names[::-1], clean=False).to_image(
        masker, seed=names[-1]
    )
    expected = np.r_[0, np.corrcoef(series)[3] * [1, 0, 1, 0]][ATLAS]
    assert_allclose(found.get_fdata().squeeze(), expected, atol=1e-6)


def test_spheres_are_matched_by_their_names_or_numbers(scan, series):
    masker = NiftiSpheresMasker(
        [(i, 1, 1) for i in range(1, 5)],
        radius=0.5,
        mask_img=image((ATLAS > 0).astype(np.int8)),
        standardize=None,
    )
    values, expected = masker.fit_transform(scan), np.corrcoef(series)[3] * [1, 1, 1, 0]
    for own, options in (
        ({"masker": masker}, {}),
        ({}, {}),
        [{"names": [*"wxyz"]}] * 2,
    ):
        result = ld.correlation(
            ld.region_signals(values, **own), picks=[3, 0, 2, 1], clean=False
        )
        found = result.to_image(masker, seed=0, **options).get_fdata().squeeze()
        assert_allclose(found[1:, 1, 1], expected, atol=1e-6)
    with pytest.warns(ld.InputWarning, match="Pass names="):
        result.to_image(masker, seed=0)


@pytest.mark.parametrize("masked", [False, True])
def test_a_surface_masker(series, masked):
    mesh = InMemoryMesh(np.eye(4, 3), np.array([[0, 1, 2], [1, 2, 3]]))
    atlas = {"left": np.array([0, 1, 1, 2]), "right": np.array([3, 3, 4, 0])}

    def surface(function):
        return SurfaceImage(
            dict.fromkeys(atlas, mesh), {k: function(v) for k, v in atlas.items()}
        )

    if masked and "mask_img" not in signature(SurfaceLabelsMasker).parameters:
        pytest.skip("this nilearn has no masks for surface labels")
    options = {"mask_img": surface(lambda v: v != 2)} if masked else {}
    masker = SurfaceLabelsMasker(surface(np.copy), ["Background", *"abcd"], **options)
    values = masker.fit_transform(
        surface(np.vstack([0 * series[:1], series]).__getitem__)
    )
    result = ld.correlation(ld.region_signals(values, masker=masker), clean=False)
    assert result.names == [*("acd" if masked else "abcd")]
    expected = np.r_[0, np.corrcoef(series)[3] * [1, not masked, 1, 0]]
    for part, found in result.to_image(masker, seed="d").data.parts.items():
        assert_allclose(found.ravel(), expected[atlas[part]], atol=1e-6)
