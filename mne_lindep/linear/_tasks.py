"""What the tasks over edges share.

Tasks are cut by the size of the problem alone, so that no result depends on the
number of workers.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._limits import check_memory
from .._parallel import Shared, run_tasks
from ._bartlett import Bartlett
from ._lags import Design, lag_offsets
from ._regression import Columns, Kernel, Layout, Regression

TASK_BYTES = 2e8
# A task's edges times their variables and samples: about a second, for Ctrl-C.
TASK_WORK = 5e7
REMEDY = "Lower the order, decimate, crop, or condition on fewer nodes."

Parts = list[tuple[np.ndarray, Columns]]


@dataclass(frozen=True)
class Job(Shared):
    """One kernel on the rows of one recording.

    ``given`` is an orthonormal basis, on those rows, of what every edge is conditioned
    on. Its first row is the intercept.
    """

    kernel: Kernel
    layout: Layout
    rows: np.ndarray
    given: np.ndarray
    bartlett: Bartlett | None
    n_jobs: int | None

    @property
    def variable_bytes(self) -> int:
        """The memory of one variable with its features."""
        n_features = self.bartlett.n_features if self.bartlett else 0
        return 8 * len(self.rows) + 4 * n_features

    def design(
        self, data: np.ndarray, channels: np.ndarray, orders: np.ndarray
    ) -> Design:
        """Return the lags and the present of some channels, if they fit in memory."""
        offsets = lag_offsets(channels, orders, data.shape[1])
        n_bytes = 56 * len(offsets) ** 2 + 2 * len(channels) * self.variable_bytes
        check_memory(n_bytes, f"A joint model of {len(offsets)} variables", REMEDY)
        return Design(data, offsets, self.rows, self.given)

    def apply(self, regression: Regression) -> Columns:
        """Return the kernel's columns, with NaN where the regression is undefined."""
        columns = self.kernel(regression)
        for values in columns.values():
            values[~regression.defined] = np.nan
        return columns

    def run(
        self, function: Callable[..., Parts], tasks: Iterable[tuple], n: int
    ) -> Parts:
        """Return the parts of ``function(self, *task)`` for n tasks."""
        tasks = ((self, *task) for task in tasks)
        results = run_tasks(function, tasks, n, self.n_jobs, "Edges")
        return [part for result in results for part in result]


def gather(parts: Iterable[tuple[np.ndarray, Columns]], n_edges: int) -> Columns:
    """Put the columns of sets of edges together."""
    columns: Columns = {}
    for edges, part in parts:
        for name, values in part.items():
            if name not in columns:
                columns[name] = np.full((n_edges, *values.shape[1:]), np.nan)
            columns[name][edges] = values
    return columns
