"""Region signals from files (private)."""
