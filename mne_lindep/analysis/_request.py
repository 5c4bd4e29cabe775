"""What `compare`, `trial_glm` and `task_glm` ask of a measure's `Analysis`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._validation import RandomState, check_integer, check_number
from ..core._graph import Columns
from ..signals._recording import Reading
from ..signals._signals import Signals

N_RESAMPLES = 199


@dataclass(frozen=True)
class Request:
    """A request for a change; `compare` documents the options.

    ``read`` maps the measure's data and options to the signals and their design.
    ``infer`` does with those as `infer_change` does. ``attrs`` say in the result what
    was asked. ``n_resamples`` is 0 for none.
    """

    read: Callable[[Any, Reading], tuple[Signals, Any]]
    infer: Callable[..., tuple[Columns, dict[str, Any]]]
    attrs: dict[str, Any]
    n_resamples: int
    random_state: RandomState
    cluster_alpha: float | None
    baseline: Any = None
    block_length: int | None = None

    def __post_init__(self) -> None:
        if self.block_length is not None:
            check_integer("block_length", self.block_length)
        if self.cluster_alpha is not None:
            check_number("cluster_alpha", self.cluster_alpha, 0, 0.5)
        if self.baseline is not None and np.shape(self.baseline) != (2,):
            raise ValueError(
                "baseline must be (start, end) in seconds, such as (None, 0); got "
                f"{self.baseline!r}."
            )
