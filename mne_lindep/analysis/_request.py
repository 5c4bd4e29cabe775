"""How `compare`, `trial_glm` and `task_glm` ask a measure for a change.

They call the measure, or a user's wrapper of it, on the real data. Their request waits
here, and `prepare` picks it up.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._validation import RandomState, check_integer, check_number
from ..core._graph import Columns
from ..core._measure import Measure
from ..signals._recording import Reading
from ..signals._signals import Signals

Output = TypeVar("Output")
NO_EDGES = (
    "Testing a change needs a measure with one value per edge, such as "
    "granger_causality, or correlation with groups."
)
N_RESAMPLES = 199
# These options only affect a measure's own test, which a test of change does not use.
_OF_THE_TEST = ("test", "test_order", "null", "n_shifts", "alternative")


@dataclass(frozen=True)
class Request:
    """A request for a change; `compare` documents the options.

    ``read`` maps the measure's data and options to the signals and their design.
    ``infer`` does with those as `infer_change` does. ``check`` may refuse the measure.
    ``attrs`` say in the result what was asked.
    """

    read: Callable[[Any, Reading], tuple[Signals, Any]]
    infer: Callable[..., tuple[Columns, dict[str, Any]]]
    attrs: dict[str, Any]
    n_resamples: int
    random_state: RandomState
    cluster_alpha: float | None
    baseline: Any = None
    block_length: int | None = None
    check: Callable[[Measure], None] | None = None
    calls: list[None] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.n_resamples or self.check is None:
            check_integer("n_resamples", self.n_resamples, 9)
        if self.block_length is not None:
            check_integer("block_length", self.block_length)
        if self.cluster_alpha is not None:
            check_number("cluster_alpha", self.cluster_alpha, 0, 0.5)
        if self.baseline is not None and np.shape(self.baseline) != (2,):
            raise ValueError(
                "baseline must be (start, end) in seconds, such as (None, 0); got "
                f"{self.baseline!r}."
            )


class _Captured(BaseException):
    """Carries a measure's data out of a wrapper, past any ``except Exception``."""


_CAPTURE = object()
_waiting: ContextVar[Any] = ContextVar("request", default=None)


@contextmanager
def _wait(request: Any) -> Iterator[None]:
    token = _waiting.set(request)
    try:
        yield
    finally:
        _waiting.reset(token)


def refuse_request(message: str = NO_EDGES) -> None:
    """Refuse to compute something that has no edges, if a change was asked for."""
    if _waiting.get() is not None:
        raise TypeError(message)


def take_request(measure: Measure, data: Any) -> Request | None:
    """Return the request that waits for a measure of these data, if there is one."""
    if (request := _waiting.get()) is _CAPTURE:
        raise _Captured(data)
    if request is not None:
        request.calls.append(None)
        if request.check:
            request.check(measure)
    return request


def check_measure(measure: Any, options: dict[str, Any], caller: str) -> None:
    """Refuse what is no measure, and the options of a measure's own test."""
    if not callable(measure):
        raise TypeError(
            "measure must be a function such as mne_lindep.granger_causality; got "
            f"{type(measure).__name__}. For the results of many people, use group_test."
        )
    if refused := [name for name in _OF_THE_TEST if name in options]:
        raise ValueError(
            f"{caller} makes a two-sided test of its own. Leave out "
            f"{', '.join(refused)}."
        )


def forwarded(measure: Callable, data: Any, options: dict[str, Any]) -> Any:
    """Return what a wrapper hands to its measure for these data, without computing."""
    try:
        with _wait(_CAPTURE):
            measure(data, **options)
    except _Captured as captured:
        return captured.args[0]
    raise TypeError(NO_EDGES)


def ask(
    measure: Callable[..., Output], data: Any, options: dict[str, Any], request: Request
) -> Output:
    """Call a measure so that it answers a request."""
    with _wait(request):
        result = measure(data, **options)
    if not request.calls:
        raise TypeError(NO_EDGES)
    return result
