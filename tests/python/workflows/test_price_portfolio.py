"""`Position` and `price_portfolio`."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import fdprice as fd

MODELS = {"ACME": fd.BlackScholes(100, 0.04, 0.25), "BOLT": fd.BlackScholes(50, 0.04, 0.4)}
POSITIONS = [
    fd.Position(fd.Vanilla("call", 105, 1), "ACME", 10, id="T1"),
    fd.Position(fd.Vanilla("put", 45, 0.5), "BOLT", -25, id="T2"),
    fd.Position(fd.Vanilla("put", 95, 2), "ACME", -4, id="T3"),
]
EXPIRED = fd.Position(fd.Vanilla("put", 45, date(2027, 1, 4)), "BOLT", id="old")


def list_arguments(position):
    option, model = position.contract, MODELS[position.underlying]
    return option.kind, option.strike, option.expiry, model.spot, model.rate, model.vol


def test_price_portfolio_matches_closed_forms_times_quantities():
    result = fd.price_portfolio(POSITIONS, MODELS, greeks=["vega"], tol=1e-4)
    values = [x.quantity * fd.analytic.black_scholes(*list_arguments(x)) for x in POSITIONS]
    table, totals = result.table(errors=True), result.table("underlying")
    assert abs(result.value - sum(values)) <= result.error <= 39e-4
    assert table["value"] == pytest.approx(values, abs=25e-4)
    assert totals["underlying"].tolist() == ["ACME", "BOLT"]
    assert totals["value"] == pytest.approx([values[0] + values[2], values[1]], abs=25e-4)
    assert totals["error"].sum() == pytest.approx(result.error)
    assert np.all(table["error"] > 0)
    assert np.all(table["vega_error"] > 0)
    for name in ("delta", "gamma", "theta", "vega"):
        greeks = [fd.analytic.black_scholes_greeks(*list_arguments(x)) for x in POSITIONS]
        expected = np.array([getattr(x, name) for x in greeks]) * table["quantity"]
        assert table[name] == pytest.approx(expected, rel=1e-3)
        assert totals[name][0] == pytest.approx(expected[0] + expected[2], rel=1e-3)


def test_price_portfolio_names_a_failed_position():
    with pytest.raises(ValueError, match=r"positions\[3\] \(id 'old'\): expiry must be today"):
        fd.price_portfolio([*POSITIONS, EXPIRED], MODELS, as_of="2027-01-08")


def test_price_portfolio_keeps_a_recorded_failure_in_its_totals():
    result = fd.price_portfolio([*POSITIONS, EXPIRED], MODELS, as_of="2027-01-08", errors="record")
    totals = result.table("underlying")
    assert np.isnan(result.value)
    assert "(id 'old')" in repr(result)
    assert [failure.index for failure in result.failures] == [3]
    assert np.isnan(totals["value"]).tolist() == np.isnan(totals["delta"]).tolist() == [False, True]
    assert totals["converged"].tolist() == [True, False]
    assert totals["failure"][0] == ""
    assert totals["failure"][1].startswith("positions[3]")


def test_price_portfolio_keeps_the_index_of_a_series():
    frame = fd.price_portfolio(pd.Series(POSITIONS, index=[7, 8, 9]), MODELS).to_pandas()
    assert frame.id.to_dict() == {7: "T1", 8: "T2", 9: "T3"}


def test_price_portfolio_of_no_positions_is_zero():
    result = fd.price_portfolio([], MODELS)
    assert (
        result.value == result.error == len(result.table()) == len(result.table("underlying")) == 0
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fd.Position(fd.Vanilla("put", [90, 95], 1), "ACME"), "strike is an array"),
        (lambda: fd.Position(MODELS["ACME"], "ACME"), "contract must be a contract"),
        (lambda: fd.Position(EXPIRED.contract, "ACME", np.nan), "quantity must be finite"),
        (lambda: fd.price_portfolio([EXPIRED.contract], MODELS), r"positions\[0\] must be a Pos"),
        (lambda: fd.price_portfolio(POSITIONS, MODELS["ACME"]), "models must be a mapping"),
        (lambda: fd.price_portfolio(POSITIONS, {"ACME": MODELS["ACME"]}), "has no 'BOLT'"),
        (
            lambda: fd.price_portfolio(POSITIONS[:1], {"ACME": fd.BlackScholes([1, 2], 0, 0.2)}),
            "must be one model",
        ),
        (lambda: fd.price_portfolio(POSITIONS, MODELS).table("desk"), "by must be one of"),
    ],
)
def test_portfolio_rejects_invalid_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_price_portfolio_gives_each_failed_position_its_own_cause():
    days = [4, 20, 5, 4, 21, 5]
    contracts = [EXPIRED.contract.replace(expiry=date(2027, 1, day)) for day in days]
    positions = [fd.Position(contract, "BOLT") for contract in contracts]
    result = fd.price_portfolio(positions, MODELS, as_of="2027-01-08", errors="record")
    assert [failure.index for failure in result.failures] == [0, 2, 3, 5]
    for failure in result.failures:
        assert str((days[failure.index] - 8) / 365) in str(failure.exception)
