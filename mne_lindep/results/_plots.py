"""Placeholder."""


class PlotMixin:
    pass
