"""Rates and power with several visits per person, beside the plain tests.

Each column is one study of normal numbers. People differ in their level, and each
visit adds noise of its own.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import mne_lindep as ld


class Study(NamedTuple):
    """The groups' sizes, what is tested and its size, and the share of lost visits."""

    sizes: tuple[int, int]
    contrast: str
    effect: float
    n_visits: int = 2
    lost: float = 0


STUDIES = {
    "Group × visit, 30 and 30 people": Study((30, 30), "group:visit", 1.0),
    "The same, 45 and 15": Study((45, 15), "group:visit", 1.2),
    "The same, 9 and 4": Study((9, 4), "group:visit", 2.4),
    "45 and 15, a fifth of visits lost": Study((45, 15), "group:visit", 1.4, lost=0.2),
    "Group × three visits (F), 30 and 30": Study((30, 30), "group:visit", 1.0, 3),
    "The same (F), 45 and 15": Study((45, 15), "group:visit", 1.2, 3),
    "Three visits (F), 20 people": Study((10, 10), "visit", 0.9, 3),
    "Age × visit": Study((20, 20), "age:visit", 0.6),
    "A score that changes between visits": Study((20, 20), "score", 0.45),
    "Groups, with two visits": Study((45, 15), "group", 1.0),
}


def _plain(values, table, contrast):
    """Return the p-values of least squares on each person's changes, or their means."""
    if contrast == "group":
        means = values.groupby([table["group"], table["subject"]]).mean()
        return stats.ttest_ind(means.loc["a"], means.loc["b"]).pvalue
    visits = pd.get_dummies(table["visit"], drop_first=True).to_numpy(float)
    null = pd.get_dummies(table["subject"]).to_numpy(float)
    added = {
        "visit": visits,
        "group:visit": visits * (table[["group"]] == "b").to_numpy(),
        "age:visit": visits * table[["age"]].to_numpy(),
        "score": table[["score"]].to_numpy(),
    }[contrast]
    null = null if contrast == "visit" else np.c_[null, visits]
    full, k = np.c_[null, added], added.shape[1]
    before, after = (np.linalg.lstsq(x, values)[1] for x in (null, full))
    dof = len(full) - full.shape[1]
    return stats.f.sf((before - after) / k / (after / dof), k, dof)


def found(name, has_effect, n_studies, noise=1):
    """Return the share that group_glm finds, and that the plain test finds.

    The second group's visits have ``noise`` times the deviation of the first's.
    """
    study, rng = STUDIES[name], np.random.default_rng(0)
    n, last = sum(study.sizes), study.n_visits - 1
    person, visit = np.divmod(np.arange(n * study.n_visits), study.n_visits)
    second, age = person >= study.sizes[0], rng.standard_normal(n)[person]
    table = pd.DataFrame({"subject": person, "group": np.where(second, "b", "a")})
    table = table.assign(
        visit=[f"v{v}" for v in visit], age=age, score=rng.standard_normal(len(age))
    )
    size = {
        "group:visit": second * (visit == last),
        "visit": visit == last,
        "age:visit": age * visit,
        "score": table["score"].to_numpy(),
        "group": second,
    }[study.contrast]
    values = rng.normal(0, np.c_[np.where(second, noise, 1)], (len(age), n_studies))
    values += rng.standard_normal((n, n_studies))[person]
    values += np.c_[has_effect * study.effect * size]
    kept = (visit == 0) | (rng.random(len(age)) >= study.lost)
    table, values = table[kept], pd.DataFrame(values)[kept]
    formula = {"score": "score + visit", "group": "group * visit"}.get(
        study.contrast, study.contrast.replace(":", " * ")
    )
    ours = ld.group_glm(
        values, table, study.contrast, formula=formula, blocks="subject", n_resamples=1
    )
    plain = _plain(values, table, study.contrast)
    return np.mean(ours["pvalue"] <= 0.05), np.mean(plain <= 0.05)
