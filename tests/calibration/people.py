"""Repeated measures in which an effect varies between people, around 0."""

import numpy as np
import pandas as pd

import mne_lindep as ld

N_NODES, N_TIMES = 10, 150


def _table(n_people, visits, runs):
    rows = [
        (f"sub-{i:02}", "ab"[i % 2], visit)
        for i in range(n_people)
        for visit in visits
        for _ in range(runs(i))
    ]
    return pd.DataFrame(rows, columns=["subject", "group", "visit"])


# The table, the contrast and the formula.
DESIGNS = {
    "Two visits, four runs each": (_table(12, "xy", lambda i: 4), "visit", None),
    "One to four runs per person": (
        _table(16, "xy", lambda i: 1 + i % 4),
        "visit",
        None,
    ),
    "Three unlike visits (F)": (_table(16, "xyz", lambda i: 2), "visit", None),
    "Group × visit": (_table(16, "xy", lambda i: 2), "group:visit", "group * visit"),
    "Group × three visits (F)": (
        _table(16, "xyz", lambda i: 1),
        "group:visit",
        "group * visit",
    ),
    "A score that varies within people": (_table(14, "x", lambda i: 5), "score", None),
    "Groups, with runs": (_table(16, "xy", lambda i: 2), "group", None),
}


def study(rng, design, template):
    """Return results with made-up correlations, and their table."""
    table = DESIGNS[design][0].assign(score=lambda t: rng.standard_normal(len(t)))
    person, visit = (pd.factorize(table[key])[0] for key in ("subject", "visit"))
    shape = (person.max() + 1, N_NODES, N_NODES)
    level, slope = rng.normal(0, 0.2, (2, *shape))
    # The last of three visits varies far more, which breaks sphericity.
    changes = rng.normal(0, np.reshape([0.1, 0.1, 0.4], (3, 1, 1, 1)), (3, *shape))
    z = level[person] + changes[visit, person]
    z += rng.normal(0, N_TIMES**-0.5, z.shape)
    if not visit.any():
        z += slope[person] * table["score"].to_numpy()[:, None, None]
        table = table.drop(columns="visit")
    results = [template.copy() for _ in z]
    for result, one in zip(results, np.triu(np.tanh(z), 1), strict=True):
        result.xarray.values[:] = (one + one.T).ravel()
    return results, table


def null_rates(design, n_draws):
    """Return the rate of edges, and of any edge by the max-statistic."""
    rng, (_, contrast, formula), rates = np.random.default_rng(0), DESIGNS[design], []
    template = ld.correlation(rng.standard_normal((N_NODES, N_TIMES)), verbose=False)
    options = {"n_resamples": 99, "random_state": rng, "cluster_alpha": None}
    for _ in range(n_draws):
        results, table = study(rng, design, template)
        effect = ld.group_glm(
            results, table, contrast, formula=formula, blocks="subject", **options
        )
        edges = effect.to_dataframe(None)["pvalue"] <= 0.05
        rates.append([edges.mean(), effect.significant(0.05, "max").any()])
    return np.mean(rates, axis=0)
