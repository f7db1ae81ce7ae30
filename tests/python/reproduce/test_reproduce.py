"""The published tables are reproduced within the manual's tolerances, as the command reports."""

import dataclasses
import functools
import math
import re

import numpy as np
import pytest

from fdprice import reproduce
from fdprice._cli import main
from manual import DOCS

# These take seconds each, so only `fdprice reproduce` computes them whole.
SLOW = [f"tavella-randall-{number}" for number in ("4.3", "4.6", "4.7", "5.1", "6.3")]
QUICK = [name for name in reproduce.NAMES if name not in SLOW]
compute_table = functools.cache(reproduce.table)


def compute_first_row(name):
    return next(reproduce._TABLES[name].compute())


@pytest.mark.parametrize("name", QUICK)
def test_table_matches_published_values(name):
    table = compute_table(name)
    assert table.agrees, table.note
    assert len(table) == reproduce._TABLES[name].rows


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("hull-white-1", 0.013),
        ("hull-white-2", 0.006),
        ("hull-white-3", 0.005),
        ("hull-white-4", 0.01),
        ("4.1", 2e-4),
        ("4.2", 3e-6),
        ("6.5", 2e-10),
    ],
)
def test_table_with_fully_specified_method_matches_every_row(name, tolerance):
    table = compute_table(name if "-" in name else f"tavella-randall-{name}")
    assert table["ours"] == pytest.approx(table["printed"], abs=tolerance)


def test_table_6_2_limits_include_time_step_error():
    table = compute_table("tavella-randall-6.2")
    limits = table["cells"] == "infinite"
    assert table["ours"][limits] == pytest.approx(table["printed"][limits], abs=4e-5)
    assert np.max((table["printed"] - table["converged"])[limits]) == pytest.approx(4e-4, abs=5e-5)


@pytest.mark.parametrize(("number", "tolerance"), [("4.3", 0.025), ("4.6", 0.02), ("6.3", 1e-4)])
def test_slow_table_first_row_matches_published_value(number, tolerance):
    row = compute_first_row(f"tavella-randall-{number}")
    assert row["ours"] == pytest.approx(row["printed"], abs=tolerance)


def test_manual_lists_every_table():
    page = (DOCS / "sources.md").read_text("utf-8")
    assert re.findall(r"^\| `([a-z-]+-[\d.]+)` \|", page, re.MULTILINE) == list(reproduce.NAMES)


def test_reproduce_prints_each_table_once_by_name_number_or_source(capsys):
    assert main(["reproduce", "6.5", "hull-white", "hull-white-2"]) == 0
    out, err = capsys.readouterr()
    titles = re.findall(r"^([a-z-]+-[\d.]+): ", out, re.MULTILINE)
    assert titles == ["tavella-randall-6.5", *(f"hull-white-{i}" for i in (1, 2, 3, 4))]
    assert re.search(r"printed +ours +converged", out)
    assert err == ""


@pytest.mark.parametrize("value", [1.1, math.nan])
def test_reproduce_fails_on_mismatched_table(value, capsys, monkeypatch):
    rows = [{"printed": 1.0, "ours": 1.0}, {"printed": 1.0, "ours": value}]
    mismatched = dataclasses.replace(reproduce._TABLES["hull-white-1"], compute=lambda: iter(rows))
    monkeypatch.setitem(reproduce._TABLES, "hull-white-1", mismatched)
    assert main(["reproduce", "hull-white-1", "hull-white-2"]) == 1
    assert capsys.readouterr().out.count("NOT within") == 1


def test_reproduce_rejects_unknown_name_before_computing(capsys):
    assert main(["reproduce", "6.5", "hul-white-1"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert "Did you mean 'hull-white-1'" in err
    with pytest.raises(ValueError, match="one table"):
        reproduce.table("hull-white")


def test_reproduce_progress_bar_names_table_and_clears(capsys):
    assert reproduce.report("hull-white-1", progress=True)
    first, *_, cleared = filter(None, capsys.readouterr().err.split("\r"))
    assert first.startswith("hull-white-1:")
    assert "0/20" in first
    assert cleared.isspace()
