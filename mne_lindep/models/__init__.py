"""Vector autoregressions as objects that a user can call (private)."""
