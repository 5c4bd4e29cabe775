"""One input object, as it was read."""

from dataclasses import dataclass, replace

import numpy as np

from .._warnings import listing


@dataclass(frozen=True)
class Recording:
    """The picked channels of one object, on an even time axis.

    Attributes
    ----------
    data : ndarray, shape (n_epochs, n_channels, n_times)
        May be a view of the caller's data. Censored samples are NaN throughout.
    names : list of str | None
        The channels' names, if the object has any.
    sfreq : float | None
        The sampling rate, if it has one.
    start : float
        The time of the first sample, in seconds, or in samples without a rate.
    joins : tuple of int
        The samples that do not follow the one before.
    rows : ndarray of int, shape (n_times,) | None
        The input's own row of each sample, or -1; None if they are the same.
    n_rows : int | None
        The input's number of rows, if ``rows`` is given.
    passband : tuple of float | None
        The filter edges in Hz that the object reports.
    """

    data: np.ndarray
    names: list[str] | None = None
    sfreq: float | None = None
    start: float = 0.0
    joins: tuple[int, ...] = ()
    rows: np.ndarray | None = None
    n_rows: int | None = None
    passband: tuple[float, float] | None = None

    def crop(self, tmin: float | None, tmax: float | None) -> "Recording":
        """Keep the samples from ``tmin`` to ``tmax``, both included."""
        if tmin is None and tmax is None:
            return self
        if self.sfreq is None:
            raise ValueError(
                "tmin and tmax are in seconds, but the data have no sampling rate. "
                "Pass sfreq."
            )
        n_times = self.data.shape[-1]
        first = 0 if tmin is None else max(round((tmin - self.start) * self.sfreq), 0)
        stop = n_times if tmax is None else round((tmax - self.start) * self.sfreq) + 1
        if min(stop, n_times) <= first:
            end = self.start + (n_times - 1) / self.sfreq
            raise ValueError(
                f"tmin={tmin} and tmax={tmax} leave no samples: the data run from "
                f"{self.start:g} to {end:g} s."
            )
        return replace(
            self,
            data=self.data[..., first:stop],
            start=self.start + first / self.sfreq,
            joins=tuple(j - first for j in self.joins if first < j < stop),
            rows=(np.arange(n_times) if self.rows is None else self.rows)[first:stop],
            n_rows=self.n_rows or n_times,
        )


def check_unique(names: list[str], what: str = "Names") -> None:
    """Refuse names that occur twice."""
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise ValueError(
            f"{what} must be unique; got duplicates of {listing(twice)}. Rename them, "
            "for example with the hemisphere as a suffix."
        )


def locate(items: object, names: list[str], argument: str) -> np.ndarray:
    """Return the positions of one or more names or positions."""
    positions = {name: i for i, name in enumerate(names)}
    found = []
    for item in np.array(items, dtype=object, ndmin=1):
        if isinstance(item, str):
            if item not in positions:
                raise ValueError(
                    f"{argument} has the unknown name {item!r}. The names are "
                    f"{listing(names)}. Channels marked bad need to be named in picks."
                )
            found.append(positions[item])
        elif isinstance(item, int | np.integer) and not isinstance(item, bool):
            if not 0 <= item < len(names):
                raise ValueError(
                    f"{argument} has the position {item}, but there are {len(names)} "
                    f"nodes. Use names, or positions from 0 to {len(names) - 1}."
                )
            found.append(int(item))
        else:
            raise TypeError(
                f"{argument} must hold names or integer positions; got {item!r}. For "
                "nodes of several channels, use groups."
            )
    return np.array(found, int)
