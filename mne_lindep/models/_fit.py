"""Fitting a vector autoregression."""

from collections.abc import Sequence
from typing import Any

from .._docs import fill_doc
from .._limits import check_memory
from .._validation import check_option
from .._warnings import StationarityWarning, warn
from ..analysis._call import prepare_model
from ..analysis._options import Modelling, Verbose
from ..estimators._base import check_counts
from ..regression._var_fit import fit_ols, lattice_fits
from ..signals._recording import Reading
from ..signals._signals import Signals
from ._model import VARModel, in_units


def check_size(signals: Signals, order: int) -> None:
    check_counts(signals.samples, len(signals.names), order)
    size = len(signals.names) * (order + 1)
    check_memory(
        56 * size**2,
        f"A model of {size} variables",
        "Lower the order, or pick fewer channels.",
    )


@fill_doc
def fit_var(
    data: Any,
    order: int | str = "auto",
    method: str = "ols",
    *,
    max_order: int | None = None,
    decim: int | str = "auto",
    intercept: bool = True,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    names: Sequence[str] | None = None,
    sfreq: float | None = None,
    clean: bool = True,
    subtract_evoked: bool | str | None = None,
    as_runs: bool | None = None,
    verbose: Verbose = None,
) -> VARModel:
    """Fit one vector autoregression to all channels, pooling epochs and runs.

    Parameters
    ----------
    method : {"ols", "lwr"}
        Least squares, or the lattice of Morf et al. (1978), whose fits are stable.
    max_order : int | None
        The largest order that a rule tries. The default depends on the number of
        samples, and is at most 30 (200 for Burg's rule).
    intercept : bool
        Whether least squares fits an intercept. Each channel's mean is removed either
        way, which is all that the lattice and the MVGC toolbox do.

    Returns
    -------
    model : VARModel
        In the data's units, at the decimated rate. ``noise_cov`` is scaled as in MVGC:
        for least squares, it is the sample covariance of the residuals.

    Examples
    --------
    >>> import mne_lindep as ld
    >>> data = ld.VARModel.random(3, 2, random_state=0).simulate(2000, random_state=0)
    >>> ld.fit_var(data, order="bic", verbose=False).order
    2
    """
    check_option("method", method, ["ols", "lwr"])
    reading = Reading(
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        reject_by_annotation=reject_by_annotation,
        names=names,
        sfreq=sfreq,
        clean=clean,
        subtract_evoked=subtract_evoked,
        as_runs=as_runs,
    )
    options = Modelling("aic" if order == "auto" else order, max_order, decim)
    with prepare_model(data, reading, options, verbose) as plan:
        signals, samples, n_lags = plan.signals, plan.signals.samples, plan.lags.order
        check_size(signals, n_lags)
        n_rows = len(samples.timeline.rows(n_lags))
        if method == "ols":
            coefs, products = fit_ols(samples, n_lags, intercept)
            divisor = n_rows - 1
        else:
            *_, (coefs, products) = lattice_fits(samples, n_lags)
            divisor = max(len(samples.timeline.rows(n_lags + 1)) - 1, 0) or n_rows - 1
        arrays = in_units(coefs, products / divisor, signals.scales)
        model = VARModel(*arrays, sfreq=signals.sfreq, names=signals.names)
        model.attrs = plan.attrs | {"fit": method, "n_samples": n_rows}
        del model.attrs["source_order"]
        if subtract_evoked is not None:
            model.attrs["subtract_evoked"] = subtract_evoked
        if as_runs is not None:
            model.attrs["as_runs"] = as_runs
        if picks is not None:
            model.attrs["picks"] = list(signals.names)
        if (radius := model.spectral_radius) >= 1:
            warn(
                f"The fitted model is unstable (spectral radius {radius:.4f}). Detrend "
                "or high-pass filter the data, change the order, or use method='lwr'.",
                StationarityWarning,
            )
    return model
