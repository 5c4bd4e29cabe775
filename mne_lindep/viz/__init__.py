"""Figures and reports, reached through the methods of results (private)."""
