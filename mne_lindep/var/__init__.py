"""Vector autoregressions and the Granger causality that they imply (private)."""
