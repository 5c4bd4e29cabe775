"""Lagged regressions, partial correlations and effective sample sizes (private)."""
