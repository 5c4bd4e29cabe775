"""The measures that a name can stand for."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._validation import check_option
from ..results._containers import Result
from ._correlation import correlation
from ._geweke import geweke_decomposition, net_granger_causality
from ._granger import granger_causality, spectral_granger_causality
from ._information import (
    lagged_mutual_information,
    mutual_information,
    spectral_mutual_information,
)
from ._spectral import spectral_connectivity

KINDS: dict[str, Callable[..., Result]] = {
    "correlation": correlation,
    "partial correlation": partial(correlation, conditional=True),
    "mutual_information": mutual_information,
    "granger_causality": granger_causality,
    "spectral_mutual_information": spectral_mutual_information,
    "spectral_granger_causality": spectral_granger_causality,
    "lagged_mutual_information": lagged_mutual_information,
    "net_granger_causality": net_granger_causality,
    "spectral_connectivity": spectral_connectivity,
}


def by_name(measure: str | Callable[..., Any]) -> Callable[..., Any]:
    """Return the function that a name stands for, and anything else as it is."""
    if not isinstance(measure, str):
        return measure
    functions = KINDS | {"geweke_decomposition": geweke_decomposition}
    check_option("measure", measure, functions)
    return functions[measure]
