"""Somebody who lacks some recordings can still regenerate the other rows."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests import recordings, tables
from tests.calibration.running import all_of, rows_of


def _row(name):
    return name, len(recordings.files(name))


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    (tmp_path / "there").touch()
    monkeypatch.setenv("MNE_LINDEP_DATA", str(tmp_path))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(tables, "MEASURED", tmp_path)
    return [("missing",), ("there",)]


def test_only_the_rows_without_data_are_left_out(jobs, tmp_path, capsys):
    tables.publish("table", [("Data", "Files"), *rows_of(_row, jobs)])
    assert (tmp_path / "table.csv").read_text() == "Data,Files\nthere,1\n"
    assert "needs missing in" in capsys.readouterr().out


def test_a_table_that_cannot_be_made_is_kept(jobs, tmp_path):
    parts = {
        "no rows": lambda: tables.publish("old", [("Data",), *rows_of(_row, jobs[:1])]),
        "cells": lambda: tables.publish("old", [("Data",), *all_of(_row, jobs)]),
        "later": lambda: tables.publish("new", [("Data",), ("simulated",)]),
    }
    (tmp_path / "old.csv").write_text("as published")
    tables.run_parts(parts, list(parts))
    assert (tmp_path / "old.csv").read_text() == "as published"
    assert (tmp_path / "new.csv").exists()


@pytest.mark.extended
def test_the_command_goes_on_without_recordings(tmp_path):
    output = subprocess.check_output(
        [sys.executable, "-m", "tests.calibration", "tails", "conditions"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"MNE_LINDEP_DATA": str(tmp_path)},
        text=True,
    )
    assert "a row, which needs cni" in output and "rest of 'conditions'" in output
