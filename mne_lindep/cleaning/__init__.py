"""The standard cleaning: one file for each step, and `_clean` to run them."""
