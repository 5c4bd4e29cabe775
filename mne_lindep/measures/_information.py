"""Gaussian mutual information, at lag zero and by frequency."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._validation import RandomState
from ..results._containers import Result
from ..signals._network import make_network
from ..signals._screening import screen
from ..signals._signals import get_signals
from ..stats._effective import check_taper
from ._analysis import Inference, Verbose, analyse, reporting
from ._chain_estimators import ChainEstimator
from ._fourier_estimators import CoherenceEstimator
from ._frequencies import get_frequencies
from ._windows import get_windows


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
    r"""Compute the Gaussian mutual information of simultaneous samples, in nats.

    For single channels it is :math:`-\frac12 \log(1 - r^2)`, with the (partial)
    correlation r; for groups, a sum of such terms. The null hypothesis is that the
    two nodes are uncorrelated stationary processes, given what is conditioned on.
    For coupling with a delay, see :func:`spectral_mutual_information`.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : str | None
        ``"corrected"`` counts effective samples and allows for shared bursts of
        variance; ``"lambda"`` is the test of Cliff et al. (2021). ``"f"`` and
        ``"chi2"`` assume independent samples. ``"shift"``, ``"surrogate"`` and
        ``"permutation"`` resample. See :ref:`choosing`.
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
        Symmetric, of shape (n_nodes, n_nodes[, n_windows]).

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.datasets.simulate_filtered_ar(n_x=2, n_y=2, random_state=0)
    >>> ld.mutual_information(data, groups={"x": [0, 1], "y": [2, 3]}).names
    ['x', 'y']
    """
    estimator = ChainEstimator("mutual_information", 2.0, taper=check_taper(taper))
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
            directed=False,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        signals, graph = screen(signals, network.graph, lagged=False, directed=False)
        return analyse(
            estimator,
            signals,
            graph,
            network,
            inference,
            get_windows(signals, window, step),
        )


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
    r"""Compute the Gaussian information rate by band or frequency, in nats a sample.

    It is :math:`-\frac12 \log(1 - |C(f)|^2)`, with the (partial) coherency C, so it
    sees coupling at any phase. The null hypothesis is that C is 0 throughout the
    band. The value is biased upwards; the result's ``debias`` removes that.

    Parameters
    ----------
    data : Raw | Epochs | DataArray | DataFrame | ndarray | list
        The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
        or epochs of one process. See :ref:`inputs`.
    bands : dict | None
        Maps each name to ``(low, high)`` in Hz. A band's value is the mean over it.
    freqs : array_like | None
        Frequencies in Hz, in place of bands. With neither, a grid up to Nyquist.
    indices : tuple of list | None
        The edges as ``(sources, targets)``, by name or position. The default is all
        pairs.
    groups : dict | None
        Maps each name to its channels. The groups become the nodes.
    conditional : bool | list of str
        Whether to condition on all other nodes, or the nodes to condition on. A listed
        node is left out of the set for its own edges.
    test : str | None
        ``"corrected"`` counts the effective number of Fourier coefficients, and
        ``"f"`` their plain number. ``"shift"``, ``"surrogate"`` and ``"permutation"``
        resample. See :ref:`choosing`.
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
        Symmetric, of shape (n_nodes, n_nodes, n_bands or n_freqs[, n_windows]).

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.datasets.simulate_filtered_ar(random_state=0)
    >>> con = ld.spectral_mutual_information(data, sfreq=100, bands={"low": (1, 20)})
    >>> con.get_data("dense").shape
    (2, 2, 1)
    """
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
        estimator = CoherenceEstimator(get_frequencies(bands, freqs, signals.sfreq))
        network = make_network(
            signals.names,
            directed=False,
            indices=indices,
            groups=groups,
            conditional=conditional,
        )
        signals, graph = screen(signals, network.graph, lagged=True, directed=False)
        return analyse(
            estimator,
            signals,
            graph,
            network,
            inference,
            get_windows(signals, window, step),
        )
