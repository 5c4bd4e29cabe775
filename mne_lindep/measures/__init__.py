"""The public functions: get signals, estimate, test, label (private)."""
