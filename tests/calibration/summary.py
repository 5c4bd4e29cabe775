"""The validation page's first table, read off the others."""

import re

import pandas as pd

from tests.tables import MEASURED

SIMULATED = "fir|iir|var"


def _table(*names):
    tables = [
        pd.read_csv(MEASURED / f"{name}.csv", dtype=str, keep_default_na=False)
        for name in names
    ]
    return pd.concat(tables, ignore_index=True)


def _span(cells):
    """Return the range of the rates that lead some cells."""
    leads = (
        re.match(r"[\d.]*(–[\d.]+)?", str(cell))[0] for cell in cells.values.ravel()
    )
    rates = [float(rate) for lead in leads for rate in lead.split("–") if rate]
    return f"{min(rates):.1f}–{max(rates):.1f}"


def rows():
    rates, pipelines = _table("rates_time", "rates_bands"), _table("pipelines")
    simulated, links = rates["Data"].str.match(f"``({SIMULATED})"), _table("links")
    known = ~pipelines["The package"].str.contains("withholds|nothing")
    unlinked = links[links["True links"].str.startswith("None")]
    yield "Where there is nothing to find", "Data", "Found at 5 %"
    for null, data, cells in (
        (
            ":ref:`Two independent sets of signals <rates>`",
            f"Real EEG and fMRI, {sum(~simulated)} cases",
            rates["Default"][~simulated],
        ),
        (
            "The same",
            f"Simulations, {sum(simulated)} cases",
            rates["Default"][simulated],
        ),
        (
            ":ref:`The same, with a trend, a response or another nuisance <cleaning>`",
            "Real EEG and fMRI",
            _table("cleaning")["Default"],
        ),
        (
            ":ref:`Two people through one pipeline <cleaned>`",
            "Real fMRI, where the loss is counted",
            pipelines[known].iloc[:, 2:-1],
        ),
        (
            ':ref:`An indirect link, with conditional="auto" <direct>`',
            "Real fMRI and EEG",
            _table("indirect").iloc[:, 3],
        ),
        (
            ":ref:`Independent sources in one head <one-head>`",
            "Real EEG behind a real lead field; lagged measures",
            _table("mixing").iloc[:, 1:4],
        ),
        (
            ":ref:`The same, by wPLI and its kin <phase-rates>`",
            "Real EEG, of different people and behind a real lead field",
            _table("phase")[["imcoh", "ciplv", "pli", "wpli"]],
        ),
        (
            ":ref:`The same, any distinct link <distinct>`",
            "Simulated sources behind a real lead field",
            unlinked["Any (%)"],
        ),
        (
            ":ref:`Two conditions that do not differ <two-conditions>`",
            "Real EEG",
            _table("conditions").iloc[:, 1:-1],
        ),
        (
            ":ref:`A covariate over trials that has no effect <trial-rates>`",
            "Real EEG and fMRI",
            _table("trials_eeg", "trials_fmri").iloc[:, 2:].fillna(""),
        ),
        (
            ":ref:`Task conditions that do not differ in coupling <task-rates>`",
            "Real fMRI, for one person",
            _table("task")["One person"],
        ),
        (
            ":ref:`Made-up groups <real-cohorts>`",
            "Real fMRI and EEG, by edge and by lobe",
            _table("cohorts")["Edges"],
        ),
        (
            ":ref:`An effect that varies between people around 0 <several-results>`",
            "Simulations",
            _table("people")["Edges"],
        ),
    ):
        yield null, data, _span(cells)
