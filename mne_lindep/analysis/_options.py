"""A call's options, sorted by the stage that reads them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import mne
from numpy.typing import ArrayLike

from .._parallel import count_workers
from .._validation import RandomState, check_integer, check_number, check_option
from .._warnings import Record, logger, record_warnings
from ..estimators._base import Estimator
from ..regression._regression import PRODUCTS, RESIDUALS

Verbose = bool | str | int | None


@contextmanager
def reporting(verbose: Verbose) -> Iterator[Record]:
    """Log at the given level, and keep the warnings for the result."""
    # MNE's functions set the log level for all threads, so always restore it.
    level = logger.level if verbose is None else verbose
    with mne.use_log_level(level), record_warnings() as record:
        yield record


@dataclass(frozen=True)
class Axes:
    """The options that give a result its frequencies and times; see the measures."""

    bands: Mapping[str, tuple[float, float]] | None = None
    freqs: ArrayLike | None = None
    window: float | None = None
    step: float | None = None
    baseline: tuple[float | None, float | None] | None = None

    @property
    def has_windows(self) -> bool:
        """Whether the result has a time axis."""
        return self.window is not None or self.baseline is not None


@dataclass(frozen=True)
class Modelling:
    """The options of an autoregressive model; the measures document them.

    ``order`` is None for a measure without a model. `Analysis` copies ``test`` and
    ``n_jobs`` from the call's `Inference`, because the choice of lags needs them.
    """

    order: int | str | None = None
    max_order: int | None = None
    decim: int | str = "auto"
    engine: str = "auto"
    source_order: int | None = None
    test_order: int | None = None
    null: str | None = None
    taper: str | tuple[str, int] | None = None
    test: str | None = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        for name in ("source_order", "max_order", "test_order"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_integer(name, getattr(self, name)))
        if self.null is not None:
            check_option("null", self.null, ["band", "all"])
        check_option("engine", self.engine, ["auto", RESIDUALS, PRODUCTS])

    def for_test(self, test: str | None, n_jobs: int | None) -> "Modelling":
        """Return the options with their test, if they suit it."""
        if self.test_order and (test != "corrected" or self.order is None):
            raise ValueError(
                "test_order needs test='corrected', and a model with lags."
            )
        if self.engine == PRODUCTS and (self.taper or test == "lambda"):
            raise ValueError(
                "A taper and test='lambda' need each edge's residuals. Pass "
                "engine='residuals', or leave engine out."
            )
        return replace(self, test=test, n_jobs=n_jobs)

    @property
    def fixed_order(self) -> bool:
        """Whether the order counts samples, which must then stay as they are."""
        return not isinstance(self.order, str | None)


@dataclass(frozen=True)
class Inference:
    """The options that say how to test; the measures document them."""

    test: str | None = "corrected"
    ci: str | None = None
    confidence_level: float = 0.95
    n_resamples: int = 999
    block_length: int | None = None
    random_state: RandomState = None
    n_jobs: int | None = None
    n_shifts: int | None = None

    def __post_init__(self) -> None:
        count_workers(self.n_jobs)
        if self.ci or self.confidence_level is not None:
            check_number("confidence_level", self.confidence_level, 0, 1)
        if self.resamples or self.n_resamples is not None:
            check_integer("n_resamples", self.n_resamples, 2)
        for name in ("n_shifts", "block_length"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name))

    def check(self, estimator: Estimator) -> None:
        """Refuse a test or an interval that the estimator does not have."""
        context = f" for {estimator.measure.name} with these options"
        check_option(
            "test",
            self.test,
            [*estimator.tests, *estimator.resampling_tests, None],
            context,
        )
        check_option("ci", self.ci, [*estimator.intervals, None], context)

    @property
    def resamples(self) -> bool:
        """Whether anything is drawn at random."""
        return (
            self.test in ("surrogate", "permutation", "bootstrap")
            or self.ci == "bootstrap"
        )
