"""The measures' public functions, and the analysis behind each.

A measure is written as a function that returns its `Analysis`. `declare` makes the
public function that runs it. A test of change finds the same analysis, and runs it with
a request.
"""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, get_args

from ._call import Analysis, Output

Options = ParamSpec("Options")
# These options only affect a measure's own test, which a test of change does not use.
_OF_THE_TEST = ("test", "test_order", "null", "n_shifts", "alternative")
# The keys are the functions themselves, since a wrapper can copy any attribute.
_DECLARED: dict[Callable, Callable[..., Analysis]] = {}


def declare(analysis: Callable[Options, Analysis[Output]]) -> Callable[Options, Output]:
    """Return the public function of a measure with one value per edge."""

    @wraps(analysis)
    def function(*data: Options.args, **options: Options.kwargs) -> Output:
        return analysis(*data, **options).run()

    signature = inspect.signature(analysis)
    output = next(iter(get_args(signature.return_annotation)), signature.empty)
    function.__dict__["__signature__"] = signature.replace(return_annotation=output)
    _DECLARED[function] = analysis
    return function


def find_analysis(
    measure: Any, data: Any, options: dict[str, Any], caller: str
) -> Analysis:
    """Return the analysis of a declared function, or of a partial of one."""
    if refused := [name for name in _OF_THE_TEST if name in options]:
        raise ValueError(
            f"{caller} makes a two-sided test of its own. Leave out "
            f"{', '.join(refused)}."
        )
    while type(measure) is partial and not measure.args:
        measure, options = measure.func, measure.keywords | options
    if not callable(measure):
        raise TypeError(
            "measure must be a function such as mne_lindep.granger_causality; got "
            f"{type(measure).__name__}. For the results of many people, use group_test."
        )
    for function, analysis in _DECLARED.items():
        if measure is function:
            return analysis(data, **options)
    name = getattr(measure, "__name__", type(measure).__name__)
    raise TypeError(
        f"{caller} needs a measure with one value per edge, such as granger_causality "
        f"or lagged_mutual_information, and {name} is none. In place of a wrapper, "
        "prepare the data first, and pass the measure itself, its name or a "
        "functools.partial of it."
    )
