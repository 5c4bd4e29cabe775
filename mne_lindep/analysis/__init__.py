"""The one path of a call: prepare, estimate, test, label (private)."""
