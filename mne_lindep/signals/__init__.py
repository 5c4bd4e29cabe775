"""Every input as one value, and the checks made on it (private)."""
