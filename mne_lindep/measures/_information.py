"""Gaussian mutual information, at lag zero and by frequency."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._validation import RandomState
from ..analysis._call import Analysis, Call
from ..analysis._declared import declare
from ..analysis._options import Axes, Inference, Verbose
from ..analysis._plan import Needs
from ..core import _catalogue as catalogue
from ..estimators._coherence import CoherenceEstimator
from ..estimators._dual import DualEstimator
from ..estimators._lagged import LaggedEstimator
from ..inference._effective import check_taper
from ..results._containers import Result
from ..signals._network import Wiring
from ..signals._recording import Reading


@declare
@fill_doc
def mutual_information(
    data: Any,
    *,
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
    conditional: bool | Sequence[str] = False,
    test: str | None = "corrected",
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
    copula: bool = False,
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    n_shifts: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    r"""Compute the Gaussian mutual information of simultaneous samples, in nats.

    For single channels it is :math:`-\frac12 \log(1 - r^2)`, with the (partial)
    correlation r; for groups, a sum of such terms. The null hypothesis is that the
    two nodes are uncorrelated stationary processes, given what is conditioned on.
    For coupling with a delay, see :func:`spectral_mutual_information`.

    Parameters
    ----------
    test : str | None
        ``"corrected"`` counts effective samples and allows for shared bursts of
        variance; ``"lambda"`` is the test of Cliff et al. (2021). ``"f"`` and
        ``"chi2"`` assume independent samples. ``"shift"``, ``"surrogate"`` and
        ``"permutation"`` resample. See :ref:`choosing`.

    Returns
    -------
    result : Connectivity | TemporalConnectivity
        Symmetric, of shape (n_nodes, n_nodes[, n_windows]).

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.datasets.simulate_filtered_ar(n_x=2, n_y=2, random_state=0)
    >>> ld.mutual_information(data, groups={"x": [0, 1], "y": [2, 3]}).names
    ['x', 'y']
    """

    def finish(call: Call) -> Result:
        return call.analyse(
            DualEstimator(
                taper=check_taper(taper), measure=catalogue.MUTUAL_INFORMATION
            )
        )

    return Analysis(
        finish,
        catalogue.MUTUAL_INFORMATION,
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
            copula=copula,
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
        needs=Needs(may_select=True),
        verbose=verbose,
    )


@declare
@fill_doc
def spectral_mutual_information(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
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
    copula: bool = False,
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    n_shifts: int | None = None,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    r"""Compute the Gaussian information rate by band or frequency, in nats per sample.

    It is :math:`-\frac12 \log(1 - |C(f)|^2)`, with the (partial) coherency C, so it
    sees coupling at any phase. The null hypothesis is that C is 0 throughout the
    band. The value is biased upwards; the result's ``debias`` removes that.

    Parameters
    ----------
    test : str | None
        ``"corrected"`` counts the effective number of Fourier coefficients, and
        ``"f"`` their plain number. ``"shift"``, ``"surrogate"`` and ``"permutation"``
        resample. See :ref:`choosing`.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.

    Returns
    -------
    result : SpectralConnectivity | SpectroTemporalConnectivity
        Symmetric, of shape (n_nodes, n_nodes, n_bands or n_freqs[, n_windows]).

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.datasets.simulate_filtered_ar(random_state=0)
    >>> con = ld.spectral_mutual_information(data, sfreq=100, bands={"low": (1, 20)})
    >>> con.get_data("dense").shape
    (2, 2, 1)
    """

    def finish(call: Call) -> Result:
        return call.analyse(
            CoherenceEstimator(call.plan.spectrum, call.plan.signals.cleaning.mains)
        )

    return Analysis(
        finish,
        catalogue.INFORMATION_RATE,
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
            copula=copula,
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
        needs=Needs(spectral=True, may_select=True),
        verbose=verbose,
    )


@declare
@fill_doc
def lagged_mutual_information(
    data: Any,
    *,
    bands: Mapping[str, tuple[float, float]] | None = None,
    freqs: ArrayLike | None = None,
    indices: tuple | None = None,
    groups: Mapping[str, Sequence] | None = None,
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
    copula: bool = False,
    window: float | None = None,
    step: float | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    block_length: int | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Analysis[Result]:
    r"""Compute the coupling that volume conduction cannot make, in nats per sample.

    It is the total minus the instantaneous information (Pascual-Marqui 2007), by band
    or frequency: :math:`-\frac12 \log(1 - (\operatorname{Im} C)^2 / (1 -
    (\operatorname{Re} C)^2))` for the coherency C. A group's value does not change when
    its channels are mixed among themselves.

    The null hypothesis is that the cross-spectrum is real throughout the band, as it is
    for instantaneous mixtures of independent sources. That is the null of imaginary
    coherence and wPLI too, so you can use these p-values to threshold those measures.

    Parameters
    ----------
    test : "corrected" | None
        A test of whether segments of about a second agree in the sign of the imaginary
        part. It needs 10 or more segments.
    copula : bool
        Whether to replace each channel's values by the normal scores of their ranks.
        That is not linear, so mixing of sources that are not Gaussian can then make
        lagged coupling. See :ref:`copula`.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.
    n_resamples : int
        The number of bootstrap draws.

    Returns
    -------
    result : SpectralConnectivity | SpectroTemporalConnectivity
        Symmetric, of shape (n_nodes, n_nodes, n_bands or n_freqs[, n_windows]).

    Examples
    --------
    >>> import numpy as np
    >>> import mne_lindep as ld
    >>> source, *noise = np.random.default_rng(0).standard_normal((4, 3000))
    >>> data = np.array([source, source, np.roll(source, 2)]) + noise
    >>> con = ld.lagged_mutual_information(data, sfreq=100, bands={"alpha": (8, 13)})
    >>> con.select("alpha").significant(0.01)[0]  # a copy, and a delayed one
    array([False, False,  True])
    """

    def finish(call: Call) -> Result:
        return call.analyse(LaggedEstimator(call.plan.spectrum))

    return Analysis(
        finish,
        catalogue.LAGGED_INFORMATION,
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
            copula=copula,
        ),
        Wiring(indices, groups),
        Axes(bands, freqs, window, step),
        Inference(
            test, ci, confidence_level, n_resamples, block_length, random_state, n_jobs
        ),
        needs=Needs(spectral=True),
        verbose=verbose,
    )
