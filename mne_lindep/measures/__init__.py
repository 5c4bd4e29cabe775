"""The measures that a user can call (private)."""
