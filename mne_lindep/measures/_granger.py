"""Granger causality, in the time domain and by frequency."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._validation import RandomState, check_number, check_option
from ..analysis._call import Analysis, Call
from ..analysis._declared import declare
from ..analysis._options import Axes, Inference, Modelling, Verbose
from ..analysis._plan import Needs
from ..core import _catalogue as catalogue
from ..estimators._dual import DualEstimator
from ..estimators._multitaper import MultitaperEstimator
from ..estimators._var import VAREstimator
from ..estimators._windowed import WindowedEstimator
from ..inference._effective import check_taper
from ..results._containers import Result
from ..signals._network import Wiring
from ..signals._recording import Reading


@declare
@fill_doc
def granger_causality(
    data: Any,
    *,
    order: int | str = "auto",
    source_order: int | None = None,
    max_order: int | None = None,
    decim: int | str = "auto",
    estimator: str = "dual",
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
    test_order: int | None = None,
    taper: str | tuple[str, int] | None = None,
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
    n_resamples: int = 999,
    n_shifts: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    """Compute how much each source's past improves the prediction of each target.

    The value is the log ratio of the target's prediction error variance without and
    with the source, in nats: twice the Gaussian transfer entropy. Both predictions
    use the past of the target and of the conditioning nodes. The null hypothesis is
    that all of the source's coefficients are 0. The data must be stationary, and must
    not be filtered to a narrow band.

    Parameters
    ----------
    source_order : int | None
        The number of the source's lags, if it differs (dual regression only). By
        default it is ``order``; under Burg's rule, the sources' own.
    estimator : {"dual", "single"}
        Fit both predictions, or fit one vector autoregression and derive the other
        from it. The second is less biased, and is what the spectral measure averages
        to.
    test : str | None
        ``"corrected"`` allows for autocorrelated residuals and shared bursts of
        variance. For dual regression, ``"lambda"`` is the test of Cliff et al. (2021),
        and ``"f"`` and ``"chi2"`` are uncorrected. For single regression,
        ``"projection"`` and ``"projection_gamma"`` are those of Gutknecht & Barnett
        (2021). ``"shift"``, ``"surrogate"`` and ``"permutation"`` test independence,
        not direction. See :ref:`choosing`.

    Returns
    -------
    result : Connectivity | TemporalConnectivity
        Of shape (n_nodes, n_nodes[, n_windows]); ``[i, j]`` is source i to target j.

    Examples
    --------
    >>> import mne_lindep as ld
    >>> model = ld.VARModel([[[0.5, 0.0], [0.4, 0.5]]], [[1, 0], [0, 1]])  # 0 drives 1
    >>> data = model.simulate(1000, random_state=0)
    >>> ld.granger_causality(data, verbose=False).significant(0.01)
    array([[False,  True],
           [False, False]])
    """
    check_option("estimator", estimator, ["dual", "single"])
    if estimator == "single" and (source_order, taper) != (None, None):
        raise ValueError("source_order and taper need estimator='dual'.")

    def finish(call: Call) -> Result:
        if estimator == "single":
            return call.analyse(VAREstimator(call.plan.lags, call.plan.engines))
        return call.analyse(
            DualEstimator(call.plan.lags, call.plan.engines, check_taper(taper))
        )

    return Analysis(
        finish,
        catalogue.GRANGER_CAUSALITY,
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
        Axes(window=window, step=step),
        Inference(
            test=test,
            ci=ci,
            confidence_level=confidence_level,
            n_resamples=n_resamples,
            block_length=block_length,
            random_state=random_state,
            n_jobs=n_jobs,
            n_shifts=n_shifts,
        ),
        Modelling(
            order, max_order, decim, engine, source_order, test_order, taper=taper
        ),
        needs=Needs(
            causal=True,
            one_order=estimator == "single",
            may_select=estimator != "single",
        ),
        verbose=verbose,
    )


@declare
@fill_doc
def spectral_granger_causality(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    order: int | str = "auto",
    max_order: int | None = None,
    decim: int | str = "auto",
    estimator: str = "single",
    mt_bandwidth: float | None = None,
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
    null: str = "band",
    test_order: int | None = None,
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
    n_resamples: int = 999,
    n_shifts: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    engine: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    """Compute Geweke's spectral Granger causality, by band or frequency, in nats.

    One vector autoregression is fitted to the broadband data; do not filter them to
    the band. The null hypothesis is that there is no causality **in this band**. Where
    the data are too short to tell a band from its neighbours, a warning gives the
    resolution.

    Parameters
    ----------
    estimator : {"single", "multitaper"}
        A vector autoregression, or Wilson's factors of a multitaper cross-spectrum.
        The second has no order and no analytic test: pass ``test=None``, or resample.
    mt_bandwidth : float | None
        The tapers' full bandwidth in Hz. The default gives three tapers.
    test : str | None
        ``"corrected"`` allows for autocorrelated residuals and shared bursts of
        variance. ``"projection"`` is the test of Gutknecht & Barnett (2021), and
        ``"projection_gamma"`` its Gamma approximation. ``"shift"``, ``"surrogate"``
        and ``"permutation"`` test independence, not direction. See :ref:`choosing`.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.

    Returns
    -------
    result : SpectralConnectivity | SpectroTemporalConnectivity
        Of shape (n_nodes, n_nodes, n_bands or n_freqs[, n_windows]); ``[i, j]`` is
        source i to target j.

    Examples
    --------
    >>> import mne_lindep as ld
    >>> model = ld.VARModel([[[0.5, 0.0], [0.4, 0.5]]], [[1, 0], [0, 1]])  # 0 drives 1
    >>> data = model.simulate(1000, random_state=0)
    >>> con = ld.spectral_granger_causality(
    ...     data, sfreq=100, bands={"alpha": (8, 13)}
    ... )
    >>> con.select("alpha").significant(0.01)
    array([[False,  True],
           [False, False]])
    """
    check_option("estimator", estimator, ["single", "multitaper"])
    has_model = estimator == "single"
    if has_model and mt_bandwidth is not None:
        raise ValueError("mt_bandwidth needs estimator='multitaper'.")
    if not has_model and (order, max_order, engine) != ("auto", None, "auto"):
        raise ValueError(
            "estimator='multitaper' has no order and no engine; mt_bandwidth sets its "
            "smoothness."
        )
    if mt_bandwidth is not None:
        mt_bandwidth = check_number("mt_bandwidth", mt_bandwidth)

    def finish(call: Call) -> Result:
        plan = call.plan
        if not has_model:
            return call.analyse(MultitaperEstimator(plan.spectrum, mt_bandwidth))
        kind = WindowedEstimator if plan.selection else VAREstimator
        return call.analyse(kind(plan.lags, plan.engines, plan.spectrum))

    return Analysis(
        finish,
        catalogue.SPECTRAL_CAUSALITY,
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
            test=test,
            ci=ci,
            confidence_level=confidence_level,
            n_resamples=n_resamples,
            block_length=block_length,
            random_state=random_state,
            n_jobs=n_jobs,
            n_shifts=n_shifts,
        ),
        Modelling(
            order if has_model else None,
            max_order,
            decim,
            engine,
            test_order=test_order,
            null=null,
        ),
        needs=Needs(
            causal=True, spectral=True, may_select=has_model and null == "band"
        ),
        verbose=verbose,
    )
