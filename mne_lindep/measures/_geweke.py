"""Measures that combine the two directions of a pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._validation import RandomState, check_option
from ..analysis._call import Analysis, Call
from ..analysis._declared import declare
from ..analysis._options import Axes, Inference, Modelling, Verbose
from ..analysis._plan import Needs
from ..core import _catalogue as catalogue
from ..estimators._dual import DualEstimator
from ..estimators._net import PARTS, GewekeEstimator, NetEstimator
from ..estimators._var import VAREstimator
from ..results._containers import Result
from ..signals._network import Wiring, is_conditional
from ..signals._recording import Reading


@declare
@fill_doc
def net_granger_causality(
    data: Any,
    *,
    time_reversed: bool = True,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    order: int | str = "auto",
    max_order: int | None = None,
    decim: int | str = "auto",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "auto",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    confounds: Any = None,
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    """Compute Granger causality from i to j, minus that from j to i, in nats.

    By default, the same difference for the data played backwards is
    subtracted. A real delay changes sign under reversal. An asymmetry that comes from
    mixing or from unequal noise does not, and so cancels.

    The null hypothesis for ``[i, j]`` is that the value is at most 0, so a
    significant edge has a positive value, and says that i leads j.

    The analytic test has a model of its own, of at most 10 lags, and is linear in the
    imaginary cross-spectrum. The table's ``tested_value`` is the net causality in that
    model. Where that and the value differ in sign, neither direction is significant.

    Parameters
    ----------
    time_reversed : bool
        Whether to subtract the difference for the reversed data. Without that, mixing
        and unequal noise give a direction too.
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, the time domain.
    test : {"auto", "corrected", "bootstrap"} | None
        ``"corrected"`` is an analytic test of the time-reversed measure, whose null is
        that the signals are instantaneous mixtures of independent sources.
        ``"bootstrap"`` is a t-test with the standard error from resampled epochs or
        blocks. ``"auto"`` takes the analytic test if ``time_reversed`` is set, unless
        you also pass ``conditional``, ``n_resamples`` or ``block_length``.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.
    n_resamples : int | None
        The number of bootstrap draws, by default 199.

    Returns
    -------
    result : Connectivity | SpectralConnectivity | TemporalConnectivity
        Antisymmetric, of shape (n_nodes, n_nodes[, n_freqs][, n_windows]).
    """
    analytic = bool(time_reversed) and not is_conditional(conditional)
    if test == "auto":
        resampled = (n_resamples, block_length) != (None, None)
        test = "corrected" if analytic and not resampled else "bootstrap"
    n_resamples = 199 if n_resamples is None else n_resamples

    def finish(call: Call) -> Result:
        plan = call.plan
        directed = (
            VAREstimator(plan.lags, plan.engines, plan.frequencies)
            if plan.frequencies
            else DualEstimator(plan.lags, plan.engines)
        )
        tests = ("corrected",) * analytic
        axes = plan.frequencies, plan.signals.sfreq
        return call.analyse(NetEstimator(directed, bool(time_reversed), *axes, tests))

    return Analysis(
        finish,
        catalogue.TIME_REVERSED_CAUSALITY if time_reversed else catalogue.NET_CAUSALITY,
        data,
        Reading(
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            confounds=confounds,
            clean=clean,
            subtract_evoked=subtract_evoked,
            as_runs=as_runs,
        ),
        Wiring(indices, groups, conditional),
        Axes(bands, freqs, window, step),
        Inference(
            test, ci, confidence_level, n_resamples, block_length, random_state, n_jobs
        ),
        Modelling(order, max_order, decim, engine),
        needs=Needs(causal=True, early_lags=False, narrow_bands=bool(time_reversed)),
        verbose=verbose,
    )


@dataclass(frozen=True)
class GewekeDecomposition:
    """The parts of linear dependence, in nats, from :func:`geweke_decomposition`.

    ``total[i, j] = directed[i, j] + directed[j, i] + instantaneous[i, j]``.

    Attributes
    ----------
    total : Connectivity | SpectralConnectivity
        All dependence. Without conditioning, it is twice the information rate.
    directed : Connectivity | SpectralConnectivity
        Single-regression Granger causality, with its p-values.
    instantaneous : Connectivity | SpectralConnectivity
        What neither past explains. By frequency it can be negative.
    """

    total: Result
    directed: Result
    instantaneous: Result


@declare
@fill_doc
def geweke_decomposition(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    order: int | str = "auto",
    max_order: int | None = None,
    decim: int | str = "auto",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    confounds: Any = None,
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[GewekeDecomposition]:
    """Split each pair's dependence into two directed parts and an instantaneous one.

    All parts come from one vector autoregression. The directed parts are tested as
    in :func:`spectral_granger_causality` with ``null="all"``; to test the total, use
    :func:`spectral_mutual_information`.

    Parameters
    ----------
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, the time domain, which
        alone can be conditional.
    test : {"corrected", "projection", "projection_gamma"} | None
        The test of the directed parts.

    Returns
    -------
    parts : GewekeDecomposition
        The total, the directed and the instantaneous dependence, each as a result.
    """
    check_option("test", test, [*VAREstimator.tests, None])

    def finish(call: Call) -> GewekeDecomposition:
        if call.plan.frequencies and call.network.graph.given:
            raise ValueError(
                "The conditional decomposition is for the time domain. Leave out "
                "bands and freqs."
            )
        plan = call.plan
        estimator = GewekeEstimator(plan.lags, plan.engines, plan.frequencies)
        columns, attrs = call.estimate(estimator)
        pairs, once = call.as_pairs()
        total, instantaneous = (
            pairs.analyse(replace(estimator, part=part))
            if call.change
            else pairs.label(
                {"value": columns[part][once]},
                attrs | measure.attrs | {"test": None},
            )
            for part, measure in PARTS.items()
        )
        return GewekeDecomposition(total, call.label(columns, attrs), instantaneous)

    return Analysis(
        finish,
        catalogue.TOTAL_DEPENDENCE,
        data,
        Reading(
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            confounds=confounds,
            clean=clean,
            subtract_evoked=subtract_evoked,
            as_runs=as_runs,
        ),
        Wiring(indices, groups, conditional),
        Axes(bands, freqs),
        Inference(test, n_jobs=n_jobs),
        Modelling(order, max_order, decim, engine),
        needs=Needs(causal=True, both_ways=True),
        verbose=verbose,
    )
