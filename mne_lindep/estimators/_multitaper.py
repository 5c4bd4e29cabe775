"""Spectral causality without a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import interpolate

from .._limits import check_memory
from .._parallel import run_tasks
from ..core import _catalogue as catalogue
from ..core._graph import Columns, Graph, gather, split_by
from ..core._lags import without_confounds
from ..core._samples import Samples
from ..var._wilson import count_tapers, factored_causality, multitaper_spectrum, wilson
from ._base import Estimator
from ._frequencies import Frequencies


@dataclass(frozen=True)
class MultitaperEstimator(Estimator):
    """Spectral causality from a multitaper cross-spectrum and Wilson's factors."""

    frequencies: Frequencies
    bandwidth: float | None

    measure = catalogue.SPECTRAL_CAUSALITY

    def engine(self, test: str | None) -> str:
        return "fourier"

    @property
    def attrs(self) -> dict[str, Any]:
        return {"mt_bandwidth": self.bandwidth, "estimator": "multitaper"}

    def _segments(self, samples: Samples) -> tuple[np.ndarray, float]:
        """Return the samples of equal segments, and the tapers' half bandwidth."""
        timeline = samples.timeline
        length = timeline.typical_length
        if len(timeline.lengths) < 8 or not timeline.has_equal_blocks:
            length = min(length, int(4 * np.sqrt(timeline.valid.sum())))
        half = (
            2.0
            if self.bandwidth is None
            else self.bandwidth * length / self.frequencies.sfreq / 2
        )
        if not 1 <= half < length / 4:
            unit = 2 * self.frequencies.sfreq / length
            raise ValueError(
                f"With segments of {length} samples, mt_bandwidth must lie between "
                f"{unit:g} and {unit * length / 4:g} Hz; got {unit * half:g}. Change "
                "it, or use longer epochs."
            )
        return timeline.cut(length), half

    def check(self, samples: Samples, graph: Graph) -> None:
        segments, half = self._segments(samples)
        if (
            n_estimates := len(segments) * count_tapers(half)
        ) < 2 * graph.largest_model:
            raise ValueError(
                f"A cross-spectrum of {graph.largest_model} channels needs at least "
                f"{2 * graph.largest_model} tapered segments; the data give "
                f"{n_estimates}. Raise mt_bandwidth, condition on fewer nodes, or use "
                "estimator='single'."
            )
        n_bytes = (
            16
            * segments.shape[1]
            * (2 * len(samples.data) ** 2 + 24 * graph.largest_model**2)
        )
        check_memory(
            n_bytes, "The cross-spectrum", "Pick fewer channels, or use shorter epochs."
        )

    def estimate(
        self, samples: Samples, graph: Graph, test: str | None, n_jobs: int | None
    ) -> Columns:
        data = without_confounds(samples).data
        segments, half = self._segments(samples)
        spectrum = multitaper_spectrum(data[:, segments], half)
        models: dict[tuple, list[int]] = {}
        for edge, pair in enumerate(zip(graph.sources, graph.targets, strict=True)):
            models.setdefault(tuple(sorted({*pair, *graph.given})), []).append(edge)

        def tasks() -> Iterator[tuple]:
            for edges in models.values():
                small, channels = graph.subset(np.array(edges)).as_one_model()
                yield spectrum[:, channels[:, None], channels], small

        results = run_tasks(self._factor, tasks(), len(models), n_jobs, "Models")
        return gather(
            zip(map(np.array, models.values()), results, strict=True),
            len(graph.sources),
        )

    def _factor(self, spectrum: np.ndarray, graph: Graph) -> Columns:
        factors = wilson(spectrum)
        values = np.empty((len(graph.sources), len(spectrum)))
        for edges in split_by(graph.sources):
            targets = [graph.nodes[i] for i in graph.targets[edges]]
            values[edges] = factored_causality(
                spectrum, factors, graph.nodes[graph.sources[edges[0]]], targets
            )
        grid, omega = np.linspace(0, np.pi, len(spectrum)), self.frequencies.omega
        curve = interpolate.make_interp_spline(
            grid, values, k=1, axis=1, check_finite=False
        )
        if omega.ndim == 1:
            return {"value": curve(omega)}
        return {
            "value": np.transpose([curve.integrate(a, b) / (b - a) for a, b in omega])
        }
