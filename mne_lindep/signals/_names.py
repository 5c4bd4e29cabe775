"""Finding channels and nodes by name or position."""

from collections import Counter

import numpy as np

from .._warnings import listing


def check_unique(names: list[str], what: str = "Names") -> None:
    """Refuse names that occur twice."""
    if twice := sorted(name for name, n in Counter(names).items() if n > 1):
        raise ValueError(
            f"{what} must be unique; got duplicates of {listing(twice)}. Rename them, "
            "for example with the hemisphere as a suffix."
        )


def locate(
    items: object, names: list[str], argument: str, counted: list[str] | None = None
) -> np.ndarray:
    """Return where some names or positions are in ``names``.

    Positions count in ``counted`` if it is given: all the channels of an MNE object.
    """
    counted = names if counted is None else counted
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
            if not 0 <= item < len(counted):
                raise ValueError(
                    f"{argument} has the position {item}, but there are {len(counted)} "
                    f"nodes. Use names, or positions from 0 to {len(counted) - 1}."
                )
            if counted[item] not in positions:
                raise ValueError(
                    f"{argument} has the position {item}, which is {counted[item]!r} "
                    "in ch_names: a channel that is marked bad, or holds no data. "
                    "Leave it out, or name it in picks."
                )
            found.append(positions[counted[item]])
        else:
            raise TypeError(
                f"{argument} must hold names or integer positions; got {item!r}. For "
                "nodes of several channels, use groups."
            )
    return np.array(found, int)
