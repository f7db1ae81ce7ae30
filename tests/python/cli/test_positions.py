"""Totals by underlying, and `fdprice scenarios`, against closed forms."""

import csv
import json

import numpy as np
import pytest

import fdprice as fd
from command_line import HEADER, ROW, run_command

BOOK = """\
Ticker,Qty,Multiplier,kind,spot,strike,expiry,rate,vol
ACME,10,100,call,100,105,1,4%,25%
=BOLT,-25,10,put,48,45,0.5,4%,35%
acme ,"-1,000",1,put,100,95,0.02,4%,25%
"""
QUANTITIES = np.array([1000, -250, -1000])


def compute_values(spot=0, vol=0, rate=0, days=0):
    spots, vols = np.array([100, 48, 100]) * (1 + spot), np.array([0.25, 0.35, 0.25]) + vol
    expiries = np.maximum(np.array([1, 0.5, 0.02]) - days / 365, 0)
    kinds, strikes = ["call", "put", "put"], [105, 45, 95]
    return QUANTITIES * fd.analytic.black_scholes(
        kinds, strikes, expiries, spots, 0.04 + rate, vols
    )


def read_totals(directory, contents):
    result = run_command(directory, contents, "--totals", directory / "totals.csv", "--tol", "1e-4")
    return result, list(csv.DictReader((directory / "totals.csv").read_text().splitlines()))


def test_price_writes_totals_by_underlying(tmp_path):
    result, totals = read_totals(tmp_path, BOOK)
    values = compute_values()
    assert result.status == 0
    assert result.parse_numbers() == pytest.approx(values / QUANTITIES, abs=1e-4)
    assert [row["underlying"] for row in totals] == ["ACME", "'=BOLT"]
    for row, expected in zip(totals, (values[0] + values[2], values[1]), strict=True):
        assert abs(float(row["value"]) - expected) <= float(row["error"]) <= 0.2


def test_price_prints_totals_on_standard_error(tmp_path):
    result = run_command(tmp_path, BOOK, "--greeks", "volga")
    total = next(line for line in result.stderr.splitlines() if "=BOLT" in line).split()
    assert float(total[1]) == pytest.approx(compute_values()[1], abs=0.2)
    assert float(total[-2]) == pytest.approx(-250 * result.parse_numbers("volga")[1], rel=1e-6)


@pytest.mark.parametrize(("old", "new"), [("-25", "many"), ("48", "-48")])
def test_totals_name_a_bad_row(tmp_path, old, new):
    result, totals = read_totals(tmp_path, BOOK.replace(old, new))
    assert result.status == 1
    assert [row["status"] for row in totals] == ["ok", "see line 3"]
    assert totals[1]["value"] == totals[1]["delta"] == ""


def test_price_keeps_a_row_whose_unrequested_total_fails(tmp_path):
    result = run_command(tmp_path, f"{HEADER},quantity,side\n{ROW},5,Sell\n")
    assert (result.status, result.get_column("status")) == (0, ["ok"])
    assert "give signed quantities" in result.stderr


def test_totals_read_the_labels_of_json_trades(tmp_path):
    trade = (fd.Vanilla("call", 105, 1), fd.BlackScholes(100, 0.04, 0.25))
    document = json.loads(fd.to_json([trade]))
    document["trades"][0]["labels"] = {"underlying": "ACME", "quantity": 10, "multiplier": 100}
    _, (total,) = read_totals(tmp_path, json.dumps(document))
    assert float(total["value"]) == pytest.approx(compute_values()[0], abs=0.1)


def test_scenarios_matches_closed_forms(tmp_path):
    flags = ["--spot", "-10%:10%:10%", "--vol", "-2%,0", "--rate", "25bp", "--days", "0,30"]
    result = run_command(tmp_path, BOOK, *flags, "--tol", "1e-4", command="scenarios")
    shifts = list(zip(*map(result.parse_numbers, ("spot", "vol", "rate", "days")), strict=True))
    assert (result.status, len(set(shifts)), shifts[1]) == (0, 12, (-0.1, -0.02, 0.0025, 30))
    expected = [np.sum(compute_values(*shift) - compute_values()) for shift in shifts]
    errors = np.array(result.parse_numbers("error"))
    assert np.all(np.abs(np.subtract(result.parse_numbers("pnl"), expected)) <= errors)
    assert errors.max() < 0.45


def test_scenarios_by_underlying_isolates_a_bad_row(tmp_path):
    flags = ["--vol", "-30%", "--by", "underlying"]
    result = run_command(tmp_path, BOOK, *flags, command="scenarios")
    expected = 250 * np.subtract(*fd.analytic.black_scholes("put", 45, 0.5, 48, 0.04, [0.35, 0.05]))
    assert result.status == 1
    assert dict(zip(result.get_column("status"), result.parse_numbers("pnl"), strict=True)) == {
        "see lines 2, 4": None,
        "ok": pytest.approx(expected, abs=0.3),
    }


def test_scenarios_plots_the_default_grid(tmp_path):
    result = run_command(tmp_path, BOOK, "--plot", tmp_path / "grid.png", command="scenarios")
    assert len(result.get_column("pnl")) == 27
    assert (tmp_path / "grid.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("contents", "flags", "message"),
    [
        (f"{HEADER}\n{ROW}\n", [], "no column for quantity"),
        (BOOK, ["--spot", "5"], "such as -5% or 25bp"),
        (BOOK, ["--spot", "-100%"], "above -100%"),
        (BOOK, ["--days", "1.5"], "whole numbers"),
        (BOOK, ["--vol", "5%:0:1%"], "from FIRST to LAST"),
        (BOOK, ["--spot", "0:50%:1bp", "--days", "0,1"], "may have 10,000 shifts"),
    ],
)
def test_scenarios_rejects_invalid_input(tmp_path, contents, flags, message):
    result = run_command(tmp_path, contents, *flags, command="scenarios")
    assert (result.status, result.stdout) == (2, "")
    assert message in result.stderr
