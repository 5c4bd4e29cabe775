"""Between a list of edges and the rows of a result."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Edges(NamedTuple):
    """The nodes of some edges, and their rows among a result's connections."""

    sources: np.ndarray
    targets: np.ndarray
    rows: np.ndarray


def place_rows(
    values: np.ndarray,
    edges: tuple,
    n_nodes: int,
    directed: bool,
    indices: tuple | None,
) -> np.ndarray:
    """Put the rows of some edges in the order of ``indices``, or of all pairs.

    Connections without an edge are NaN.
    """
    sources, targets = edges
    if indices is None:
        out = np.full((n_nodes**2, *values.shape[1:]), np.nan)
        out[sources * n_nodes + targets] = values
        if not directed:
            out[targets * n_nodes + sources] = values
        return out
    have, wanted = (
        np.ravel_multi_index(
            tuple(pairs if directed else np.sort(pairs, axis=0)), (n_nodes,) * 2
        )
        for pairs in (edges, indices)
    )
    rows = pd.Index(have).get_indexer(wanted)
    return np.concatenate([values, np.full_like(values[:1], np.nan)])[rows]
