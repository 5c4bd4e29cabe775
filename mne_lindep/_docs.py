"""The texts of the options that many functions share."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable)

_SHARED = """\
data : Raw | Epochs | DataArray | DataFrame | ndarray | list
    The signals. An array is ``([n_epochs,] n_nodes, n_times)``; a list holds runs
    or epochs of one process. See :ref:`inputs`.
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
    Outside regressors, or a list with those of each run. Each run gets its own
    coefficients, which cost degrees of freedom.
clean : bool
    Whether to remove what would pass for a link: shared spikes and steps, trends,
    epochs' levels, evoked responses, the mains, and delays between channels. See
    :ref:`cleaning`. False takes the data as they are, as other packages do.
subtract_evoked : None | bool | "pooled"
    Whether to subtract from each epoch the mean of its event type, or with
    ``"pooled"`` that of all epochs. The default follows ``clean``.
as_runs : bool | None
    Whether a list's items, or the parts of one object, are separate runs, each with its
    own mean, scale and confound coefficients. By default they are, unless there are
    many short ones, which count as epochs; see :ref:`runs`.
indices : tuple of list | None
    The edges as ``(sources, targets)``, by name or position. The default is all
    pairs. For a seed map, pass ``(seed, None)``. Positions count among the ``picks``,
    or in ``ch_names`` if there are no picks.
groups : dict | None
    Maps each name to its channels. The groups become the nodes.
conditional : bool | "auto" | list of str
    Whether to condition on all other nodes, or the nodes to condition on. A listed
    node is left out of the set for its own edges. ``"auto"`` conditions each edge on
    the neighbours of its two ends, which suits many nodes and data without full rank.
    Correlation, information and Granger causality take it; see :ref:`direct`.
bands : dict | None
    Maps each name to ``(low, high)`` in Hz. A band's value is the mean over it.
freqs : array_like | None
    Frequencies in Hz, in place of bands. If neither is given, a grid up to the Nyquist
    frequency is used.
window, step : float | None
    The length of sliding windows and the distance between them (by default half a
    window), in seconds. Each window pools the epochs that have its times.
order : int | {"auto", "aic", "bic", "hq", "burg"}
    The number of lags, or the rule that chooses it; see :ref:`order`.
max_order : int | None
    The largest order that a rule tries. The default depends on the number of
    samples, and is at most 30 (200 for Burg's rule; 60 for a long delay).
decim : int | "auto"
    Keep every n-th sample. ``"auto"`` decimates oversampled data as far as nothing
    aliases and no requested frequency is lost, unless ``order`` is an integer. From
    500 Hz up it also filters and decimates towards 250 Hz, if the bands or a long delay
    need a model that spans more time. An integer never filters, and 1 keeps all
    samples. Orders count decimated samples.
null : {"band", "all"}
    The corrected test's null hypothesis, for bands or frequencies. ``"band"`` is no
    causality there; the test fits as many lags as the narrowest band needs, unless
    ``order`` is an integer. ``"all"`` is no causality at any frequency, the only null
    of the projection tests; a link elsewhere can then make a band significant.
test_order : int | None
    How many of the source's first lags the corrected test uses; the value uses all.
    By default all, but ``order="auto"`` tests about half of them on filtered data,
    where the last lags make links look two-way. With ``null="band"``, the lag at which
    the window has fallen to one half. See :ref:`order`.
taper : None | str | tuple
    A lag window for the autocorrelations in Bartlett's formula: ``"tukey"``,
    ``"parzen"`` or ``"boxcar"``, alone or with the lag where it ends. Short windows
    make the test liberal.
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
cluster_alpha : float | None
    The uncorrected level at which an edge enters a component of ``correction="nbs"``.
    Fix it before you look at the result. None skips ``"nbs"`` and ``"tfnbs"``.
copula : bool
    Whether to replace each channel's values by the normal scores of their ranks, which
    tames heavy tails and outliers. See :ref:`copula`.
engine : {"auto", "residuals", "products"}
    How the regressions are computed; the values are the same. ``"residuals"`` tests by
    the manual's formulas at any length. ``"products"`` approximates them, and is much
    faster on long data. ``"auto"`` takes it from 600 samples on; see :ref:`products`.
n_jobs : int | None
    The number of workers. The default is all cores. It never changes a result.
verbose : bool | str | int | None
    The level of MNE's log, which the progress bar follows.
signals : DataArray | DataFrame | list
    One run's region signals with their repetition time, as from :func:`region_signals`,
    or a list of runs.
events : pandas.DataFrame | path-like | list
    A BIDS table with ``onset`` and ``duration`` in seconds, ``trial_type``, and
    optionally nilearn's ``modulation``; or its path; or a list with one for each run.
others : list | dict | None
    The signals of ten or more other people who had the same timing, each like
    ``signals``. What they share are the responses to stimuli that the events do not
    list, and those are removed too. ``()`` declares that the events list every
    stimulus. With None, a test of a group's mean coupling, or of blocks against rest,
    has no p-values.
hrf_model : {"glover", "spm"}
    The canonical response, as in nilearn.
high_pass : float | None
    The cutoff in Hz of the cosines that model slow drifts; None for none.
slice_time_ref : float
    The time within a volume that its samples stand for, as a share of the repetition
    time. After fMRIPrep's slice-timing correction it is 0.5.
alpha : float | None
    The level of significance; None for all edges, unmarked.
correction : None | str
    As in :meth:`get_pvalues`. It spans all bands and times, shown or not.
band : str | float | None
    The band's name or the frequency in Hz, if the result has several.
time : float | None
    The time in seconds, if the result has several windows.
vmin, vmax : float | None
    The ends of the colour scale; give two figures the same to share it. By default it
    spans all values, from 0 or, if both signs count, evenly about 0.
cmap : str | matplotlib.colors.Colormap | None
    The colour map. By default strong is dark purple, or red and blue for two signs.
colorbar : bool
    Whether to draw a colour bar.
show_names : bool | list of str
    Whether to label the nodes, or those to label. Names that find no room are left
    out, first those of nodes without edges.
networks : dict | Series | "auto" | None
    The networks to sort the nodes by, as in :meth:`aggregate`. ``"auto"`` reads them
    from the names of Schaefer's atlas if the nodes have those, and None keeps their
    order.
seed : str | int | None
    The node whose edges to map. None maps each node's :meth:`strength`.
flow : None | {"outflow", "inflow", "net"}
    Of a directed measure, the edges that leave the seed or node, those that reach it,
    or the first minus the second. The default is ``"outflow"``, but ``"net"`` for net
    causality.
ax : matplotlib.axes.Axes | None
    Where to draw.
n_lines : int | None
    The most edges to draw, strongest first; None for all.
edges : list of tuple | None
    Pairs ``(source, target)``, by name or position. The default is the six
    strongest, significant ones first.
"""


def _entries(section: str) -> dict[str, str]:
    """Map each parameter of a numpydoc section to its entry."""
    return {
        name.lstrip("*"): entry
        for entry in re.findall(r"^\S.*\n(?: .*\n)*", section, re.M)
        for name in re.split(" :|\n", entry)[0].split(", ")
    }


_SHARED_ENTRIES = _entries(_SHARED)


def fill_doc(function: Function) -> Function:
    """Add the shared options of a signature to its docstring, in order.

    An option that the docstring describes itself keeps that text.
    """
    if function.__doc__ is None:  # under python -OO
        return function
    text, title = inspect.cleandoc(function.__doc__) + "\n", "Parameters\n----------\n"
    if title not in text:
        text = text.replace("Returns\n---", f"{title}\nReturns\n---")
    before, rest = text.split(title)
    own, *after = re.split("^(?=\n)", rest, maxsplit=1, flags=re.M)
    known = _SHARED_ENTRIES | _entries(own)
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    entries = dict.fromkeys(known[name] for name in names)
    function.__doc__ = "".join([before, title, *entries, *after]).rstrip()
    return function
