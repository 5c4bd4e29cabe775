"""At a nominal 5 %, the default tests must reject 2.5 to 7.5 % of null edges."""

import mne
import numpy as np
import pytest

import mne_lindep as ld
from tests.calibration.nulls import NULLS, null_pvalues, rate
from tests.simulations import linked, smooth

# The edges of one draw are correlated, so 1000 of them would be far noisier than 1000
# independent ones.
N_EDGES = 2000
QUICK = {
    "correlation": ["iir", "hcp_bandpassed", "gw_bursts"],
    "gc": ["fir", "hcp_bandpassed", "cni", "gw_bursts"],
    "band_gc": ["var_12x5x400", "hcp_bandpassed"],
    "band_mi": ["var_12x5x400", "hcp"],
}


def _cases():
    for name in NULLS:
        for measure in ("correlation", "mi", "gc", "band_gc", "band_mi"):
            for conditional in (False, True):
                # Its reverse links are null only for causality, given all nodes.
                if name != "var_one_way" or (conditional and measure.endswith("gc")):
                    marks = () if name in QUICK.get(measure, ()) else pytest.mark.slow
                    yield pytest.param(name, measure, conditional, marks=marks)


@pytest.mark.parametrize("name, measure, conditional", list(_cases()))
def test_null_rate(name, measure, conditional):
    pvalues = null_pvalues(name, measure, N_EDGES, conditional=conditional)
    assert np.isnan(pvalues).mean() < 0.01
    assert rate(pvalues).min() >= (0.015 if measure == "band_mi" else 0.025)
    assert rate(pvalues).max() <= 0.075
    if not measure.startswith("band"):
        assert rate(pvalues, 0.01) <= 0.025


@pytest.mark.parametrize("measure", [ld.correlation, ld.granger_causality])
@pytest.mark.parametrize("layout", ["censored", "short epochs", "without evoked"])
def test_null_rate_with_gaps_and_epochs(measure, layout, rng):
    data = smooth(rng, 60, 1200, pole=0.9)
    if layout == "censored":
        data[:, rng.choice(1200, 200)] = np.nan
    else:
        data = data.reshape(60, 60 if layout == "short epochs" else 4, -1).swapaxes(
            0, 1
        )
    pvalues = measure(data, subtract_evoked=layout == "without evoked").get_pvalues()
    assert 0.025 <= rate(pvalues) <= 0.075


@pytest.mark.slow
@pytest.mark.parametrize("edges", [(1, None), (None, 40), (1, 40)])
def test_default_filters_keep_a_link_one_way(edges, rng):
    found = []
    for _ in range(500):
        raw = mne.io.RawArray(linked(rng), mne.create_info(4, 100, "eeg")).filter(
            *edges
        )
        found.append(ld.granger_causality(raw).get_pvalues()[[0, 1], [1, 0]] <= 0.05)
    forward, reverse = np.mean(found, axis=0)
    assert forward == 1 and reverse <= 0.1
