"""Granger causality, in the time domain and by frequency."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._validation import RandomState, check_integer, check_number, check_option
from ..results._containers import Result
from ..signals._network import make_network
from ..signals._signals import get_signals
from ..stats._effective import check_taper
from ._analysis import Inference, Verbose, analyse, reporting
from ._chain_estimators import ChainEstimator
from ._estimator import Estimator
from ._fourier_estimators import MultitaperEstimator
from ._frequencies import get_frequencies
from ._lagged import prepare_lagged
from ._var_estimators import VAREstimator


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
    subtract_evoked: bool = False,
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
) -> Result:
    """Compute how much each source's past improves the prediction of each target.

    The value is the log ratio of the target's prediction error variance without and
    with the source, in nats: twice the Gaussian transfer entropy. Both predictions
    use the past of the target and of the conditioning nodes. The null hypothesis is
    that all of the source's coefficients are 0. The data must be stationary, and must
    not be filtered to a narrow band.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    order : int | {"auto", "aic", "bic", "hq", "burg"}
        The number of lags, or the rule that chooses it; see :ref:`order`.
    source_order : int | None
        The number of the source's lags, if it differs (dual regression only). By
        default it is ``order``; under Burg's rule, the sources' own.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule; 60 for a long delay).
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
    estimator : {"dual", "single"}
        Fit both predictions, or fit one vector autoregression and derive the other
        from it. The second is less biased, and is what the spectral measure averages
        to.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : str | None
        ``"corrected"`` allows for autocorrelated residuals and shared bursts of
        variance. For dual regression, ``"lambda"`` is the test of Cliff et al. (2021),
        and ``"f"`` and ``"chi2"`` are uncorrected. For single regression,
        ``"projection"`` and ``"projection_gamma"`` are those of Gutknecht & Barnett
        (2021). ``"shift"``, ``"surrogate"`` and ``"permutation"`` test independence,
        not direction. See :ref:`choosing`.
    test_order : int | None
        How many of the source's first lags the corrected test uses; the value uses
        all. By default all, but ``order="auto"`` tests about half of them on filtered
        data, where the last lags make links look two-way. See :ref:`order`.
    taper : None | str | tuple
        A lag window for the autocorrelations in Bartlett's formula: ``"tukey"``,
        ``"parzen"`` or ``"boxcar"``, alone or with the lag where it ends. Short windows
        make the test liberal.
    picks : str | list | slice | None
        The channels, as in MNE. The default is the good data channels.
    tmin, tmax : float | None
        The first and the last time to use, in seconds.
    reject_by_annotation : bool
        Whether to leave out the stretches that are annotated as bad.
    names : list of str | None
        The nodes' names, for data that carry none.
    sfreq : float | None
        The sampling rate in Hz, for data that carry none.
    confounds : array_like, shape (n_times, n_confounds) | list | None
        Outside regressors, or a list with those of each run. They cost degrees of
        freedom.
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.
    window, step : float | None
        The length of sliding windows and the distance between them (by default half a
        window), in seconds. Each window pools all epochs.
    ci : None | {"analytic", "bootstrap"}
        The kind of confidence interval, if one is wanted.
    confidence_level : float
        The level of that interval.
    n_resamples : int
        The number of surrogates, permutations or bootstrap draws.
    n_shifts : int | None
        The largest shift of ``test="shift"``, in samples. The default is a quarter of
        an epoch or run, and at most 199.
    block_length : int | None
        The samples in a block that is permuted or bootstrapped. The default is whole
        epochs if there are 8 or more, or else 6 to 10 blocks (25 for the bootstrap).
    random_state : None | int | numpy.random.Generator
        The seed. Only resampling is random.
    n_jobs : int | None
        The number of workers. The default is all cores. It never changes a result.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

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
    if source_order is not None:
        source_order = check_integer("source_order", source_order)
    inference = Inference(
        test,
        n_jobs,
        ci=ci,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        n_shifts=n_shifts,
        block_length=block_length,
        random_state=random_state,
    )
    with reporting(verbose):
        signals = get_signals(
            data,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            confounds=confounds,
            subtract_evoked=subtract_evoked,
        )
        network = make_network(
            signals.names,
            directed=True,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        lagged = prepare_lagged(
            signals,
            network.graph,
            order=order,
            max_order=max_order,
            decim=decim,
            test=test,
            test_order=test_order,
            window=window,
            step=step,
            source_order=source_order,
            one_order=estimator == "single",
        )
        method: Estimator = VAREstimator(
            "granger_causality", lagged.order, test_order=lagged.test_order
        )
        if estimator == "dual":
            method = ChainEstimator(
                "granger_causality",
                1.0,
                lagged.order,
                lagged.source_order,
                check_taper(taper),
                test_order=lagged.test_order,
            )
        attrs = lagged.attrs | {"estimator": estimator}
        return analyse(
            method,
            lagged.signals,
            lagged.graph,
            network,
            inference,
            lagged.windows,
            attrs,
        )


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
    test_order: int | None = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    confounds: Any = None,
    subtract_evoked: bool = False,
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
) -> Result:
    """Compute Geweke's spectral Granger causality, by band or frequency, in nats.

    One vector autoregression is fitted to the broadband data; do not filter them to
    the band. The null hypothesis is that there is no causality **at any frequency**.
    The band decides where the test is sensitive, so a strong link elsewhere can make
    a band significant with a small value.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    bands : dict | None
        Maps each name to ``(low, high)`` in Hz. A band's value is the mean over it.
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, a grid up to Nyquist.
    order : int | {"auto", "aic", "bic", "hq", "burg"}
        The number of lags, or the rule that chooses it; see :ref:`order`.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule; 60 for a long delay).
    decim : int | "auto"
        Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
        aliases and no requested frequency is lost, unless ``order`` is an integer.
        Orders count decimated samples.
    estimator : {"single", "multitaper"}
        A vector autoregression, or Wilson's factors of a multitaper cross-spectrum.
        The second has no order and no analytic test: pass ``test=None``, or resample.
    mt_bandwidth : float | None
        The tapers' full bandwidth in Hz. The default gives three tapers.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : str | None
        ``"corrected"`` allows for autocorrelated residuals and shared bursts of
        variance. ``"projection"`` is the test of Gutknecht & Barnett (2021), and
        ``"projection_gamma"`` its Gamma approximation. ``"shift"``, ``"surrogate"``
        and ``"permutation"`` test independence, not direction. See :ref:`choosing`.
    test_order : int | None
        How many of the source's first lags the corrected test uses; the value uses
        all. By default all, but ``order="auto"`` tests about half of them on filtered
        data, where the last lags make links look two-way. See :ref:`order`.
    picks : str | list | slice | None
        The channels, as in MNE. The default is the good data channels.
    tmin, tmax : float | None
        The first and the last time to use, in seconds.
    reject_by_annotation : bool
        Whether to leave out the stretches that are annotated as bad.
    names : list of str | None
        The nodes' names, for data that carry none.
    sfreq : float | None
        The sampling rate in Hz, for data that carry none.
    confounds : array_like, shape (n_times, n_confounds) | list | None
        Outside regressors, or a list with those of each run. They cost degrees of
        freedom.
    subtract_evoked : bool
        Whether to subtract the mean over epochs from each epoch.
    window, step : float | None
        The length of sliding windows and the distance between them (by default half a
        window), in seconds. Each window pools all epochs.
    ci : None | "bootstrap"
        The kind of confidence interval, if one is wanted.
    confidence_level : float
        The level of that interval.
    n_resamples : int
        The number of surrogates, permutations or bootstrap draws.
    n_shifts : int | None
        The largest shift of ``test="shift"``, in samples. The default is a quarter of
        an epoch or run, and at most 199.
    block_length : int | None
        The samples in a block that is permuted or bootstrapped. The default is whole
        epochs if there are 8 or more, or else 6 to 10 blocks (25 for the bootstrap).
    random_state : None | int | numpy.random.Generator
        The seed. Only resampling is random.
    n_jobs : int | None
        The number of workers. The default is all cores. It never changes a result.
    verbose : bool | str | int | None
        The level of MNE's log, which the progress bar follows.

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
    ...     data, sfreq=100, bands={"alpha": (8, 13)}, order=1
    ... )
    >>> con.select("alpha").significant(0.01)
    array([[False,  True],
           [False, False]])
    """
    check_option("estimator", estimator, ["single", "multitaper"])
    if estimator == "single" and mt_bandwidth is not None:
        raise ValueError("mt_bandwidth needs estimator='multitaper'.")
    if estimator == "multitaper" and (order, max_order) != ("auto", None):
        raise ValueError(
            "estimator='multitaper' has no order; mt_bandwidth sets its smoothness."
        )
    inference = Inference(
        test,
        n_jobs,
        ci=ci,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        n_shifts=n_shifts,
        block_length=block_length,
        random_state=random_state,
    )
    with reporting(verbose):
        signals = get_signals(
            data,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
            names=names,
            sfreq=sfreq,
            confounds=confounds,
            subtract_evoked=subtract_evoked,
        )
        frequencies = get_frequencies(bands, freqs, signals.sfreq)
        network = make_network(
            signals.names,
            directed=True,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        rule = order if estimator == "single" else None
        lagged = prepare_lagged(
            signals,
            network.graph,
            order=rule,
            max_order=max_order,
            decim=decim,
            test=test,
            test_order=test_order,
            window=window,
            step=step,
            frequencies=frequencies,
        )
        method: Estimator = VAREstimator(
            "spectral_granger_causality",
            lagged.order,
            lagged.frequencies,
            test_order=lagged.test_order,
        )
        if estimator == "multitaper":
            assert lagged.frequencies is not None
            width = (
                None
                if mt_bandwidth is None
                else check_number("mt_bandwidth", mt_bandwidth)
            )
            method = MultitaperEstimator(lagged.frequencies, width)
        attrs = lagged.attrs | {"estimator": estimator}
        return analyse(
            method,
            lagged.signals,
            lagged.graph,
            network,
            inference,
            lagged.windows,
            attrs,
        )
