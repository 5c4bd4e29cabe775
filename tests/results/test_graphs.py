import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_lindep as ld
from tests.simulations import BANDS, smooth


def test_strength_sums_rows_and_columns(series):
    result = ld.spectral_granger_causality(series, bands=BANDS, sfreq=100)
    table, dense = result.strength(), result.get_data("dense")
    assert list(table["band"][:2]) == list(BANDS)
    assert_allclose(table["outflow"], dense.sum(axis=1).ravel())
    assert_allclose(table["inflow"], dense.sum(axis=0).ravel())
    assert_allclose(table["net"], table["outflow"] - table["inflow"])
    kept = result.threshold(0.001).get_data("dense")
    assert_allclose(result.strength(0.001)["outflow"], kept.sum(axis=1).ravel())


def test_strength_of_chosen_and_undirected_edges(series):
    result = ld.correlation(series, indices=([0, 0], [1, 2]))
    first, second = result.get_data("raveled")
    table = result.strength()
    assert_allclose(table["outflow"], [first + second, first, second, np.nan])
    assert_array_equal(table["inflow"], table["outflow"])


def test_a_net_pair_counts_once(series):
    result = ld.net_granger_causality(series, sfreq=100, time_reversed=True)
    table = result.strength()
    assert_allclose(table["net"], result.get_data("dense").sum(axis=1))
    assert (table["outflow"] >= 0).all() and table["net"].idxmax() == 0


@pytest.fixture(scope="module")
def cohorts():
    """Nodes 0 to 3 hang together in the first cohort, and 5 to 8 in the second."""
    rng, groups = np.random.default_rng(0), []
    for nodes in (slice(0, 4), slice(5, 9)):
        data = smooth(rng, 15, 12, 200, pole=0.3)
        data[:, nodes] += 0.6 * smooth(rng, 15, 1, 200, pole=0.3)
        groups.append([ld.correlation(x) for x in data])
    return groups


@pytest.mark.parametrize("correction", ["nbs", "tfnbs", "fdr"])
def test_networks_lists_each_sign_apart(cohorts, correction):
    effect = ld.group_test(*cohorts, random_state=0)
    table = effect.networks(0.01, correction)
    assert table["n_edges"].sum() == effect.significant(0.01, correction).sum() // 2
    more, less = (row for _, row in table.sort_values("value")[::-1].iterrows())
    assert more["value"] > 0 and set("0123") <= set(more["nodes"])
    assert less["value"] < 0 and set("5678") <= set(less["nodes"])
    assert ("0", "1") in more["edges"]


def test_networks_need_resamples(cohorts):
    with pytest.raises(ValueError, match="needs compare, group_test or group_glm"):
        cohorts[0][0].networks()
    with pytest.raises(ValueError, match="and a cluster_alpha"):
        ld.group_test(*cohorts, cluster_alpha=None).significant(0.05, "tfnbs")
    with pytest.warns(ld.ResolutionWarning, match="too few"):
        assert ld.group_test(*cohorts).networks(1e-300, "holm").empty


def test_networks_span_bands(rng):
    people = smooth(rng, 8, 3, 1000, pole=0.3)
    people[:, 1, 1:] += 0.6 * people[:, 0, :-1]
    results = [ld.spectral_granger_causality(x, bands=BANDS, sfreq=100) for x in people]
    first = ld.group_test(results, random_state=0).networks().iloc[0]
    assert ("0", "1") in first["edges"] and first["bands"] == list(BANDS)
