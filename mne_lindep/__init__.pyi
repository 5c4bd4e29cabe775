from . import datasets, stats
from ._version import __version__
from ._warnings import (
    CommonSignalWarning,
    DegenerateSignalWarning,
    EvokedResponseWarning,
    FilteringWarning,
    InputWarning,
    LindepWarning,
    MixingWarning,
    OrderWarning,
    OversamplingWarning,
    ResolutionWarning,
    StationarityWarning,
    UndefinedEdgeWarning,
)
from .measures._correlation import canonical_correlations, correlation
from .measures._distinct import distinct_links
from .measures._geweke import (
    GewekeDecomposition,
    geweke_decomposition,
    net_granger_causality,
)
from .measures._granger import granger_causality, spectral_granger_causality
from .measures._information import (
    lagged_mutual_information,
    mutual_information,
    spectral_mutual_information,
)
from .measures._prewhiten import prewhiten
from .measures._skew import correct_skew
from .measures._spectral import spectral_connectivity
from .measures._summary import check_signals
from .measures._univariate import active_information_storage, partial_autocorrelation
from .models._diagnostics import VARDiagnostics
from .models._fit import fit_var
from .models._model import VARModel
from .models._order import OrderSelection, select_order
from .readers._tables import read_region_signals
from .results._containers import (
    Connectivity,
    SpectralConnectivity,
    SpectroTemporalConnectivity,
    TemporalConnectivity,
    read_connectivity,
)
from .results._summary import SignalSummary
from .signals._regions import region_signals
from .sources._labels import label_signals
from .studies._compare import compare
from .studies._glm import group_glm
from .studies._group import group_test
from .studies._task import beta_series, task_glm, task_regressors
from .studies._transformer import LinearDependence
from .studies._trial_glm import trial_glm

__all__ = [
    "CommonSignalWarning",
    "Connectivity",
    "DegenerateSignalWarning",
    "EvokedResponseWarning",
    "FilteringWarning",
    "GewekeDecomposition",
    "InputWarning",
    "LindepWarning",
    "LinearDependence",
    "MixingWarning",
    "OrderSelection",
    "OrderWarning",
    "OversamplingWarning",
    "ResolutionWarning",
    "SignalSummary",
    "SpectralConnectivity",
    "SpectroTemporalConnectivity",
    "StationarityWarning",
    "TemporalConnectivity",
    "UndefinedEdgeWarning",
    "VARDiagnostics",
    "VARModel",
    "__version__",
    "active_information_storage",
    "beta_series",
    "canonical_correlations",
    "check_signals",
    "compare",
    "correct_skew",
    "correlation",
    "datasets",
    "distinct_links",
    "fit_var",
    "geweke_decomposition",
    "granger_causality",
    "group_glm",
    "group_test",
    "label_signals",
    "lagged_mutual_information",
    "mutual_information",
    "net_granger_causality",
    "partial_autocorrelation",
    "prewhiten",
    "read_connectivity",
    "read_region_signals",
    "region_signals",
    "select_order",
    "spectral_connectivity",
    "spectral_granger_causality",
    "spectral_mutual_information",
    "stats",
    "task_glm",
    "task_regressors",
    "trial_glm",
]
