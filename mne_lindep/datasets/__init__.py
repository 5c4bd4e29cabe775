"""Example recordings and simulations."""

from ._recordings import fetch_eegmat, load_eegmat, load_fmri
from ._simulation import simulate_filtered_ar

__all__ = ["fetch_eegmat", "load_eegmat", "load_fmri", "simulate_filtered_ar"]
