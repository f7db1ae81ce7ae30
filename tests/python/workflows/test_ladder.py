from datetime import date

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from fdprice._engine import _run

SPOTS = np.linspace(70, 130, 25)
CALL = fd.Vanilla("call", 100, 1.0)
STOCK = fd.BlackScholes(100, 0.05, 0.25, 0.01)


def test_price_ladder_matches_closed_form_within_error():
    vols = [0.15, 0.4]
    ladder = fd.price_ladder(CALL, STOCK, SPOTS, vols, tol=1e-4)
    arguments = ("call", 100, 1, SPOTS[:, None], 0.05, vols, 0.01)
    assert np.all(np.abs(ladder.value - analytic.black_scholes(*arguments)) <= ladder.error + 1e-7)
    assert ladder.converged.all()
    greeks = analytic.black_scholes_greeks(*arguments)
    np.testing.assert_allclose(ladder.delta, greeks.delta, atol=1e-4)
    np.testing.assert_allclose(ladder.gamma, greeks.gamma, atol=1e-4)


def test_price_ladder_solve_count_is_independent_of_spot_count(monkeypatch):
    batch_sizes, run = [], _run.price_trade

    def record_solve(contract, model, *arguments, **keywords):
        batch_sizes.append(np.size(model.spot))
        return run(contract, model, *arguments, **keywords)

    monkeypatch.setattr(_run, "price_trade", record_solve)
    ladder = fd.price_ladder(CALL, STOCK, np.linspace(70, 130, 500))
    assert ladder.shared.sum() == 498
    assert sum(batch_sizes) < 10


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (fd.Vanilla("put", 100, 1, "american"), STOCK),
        (CALL, STOCK.replace(dividends=[fd.CashDividend(0.5, 4)], escrowed=True)),
        (CALL, STOCK.replace(vol=0.01)),
        (CALL.replace(expiry=0), STOCK),
        (fd.Barrier(CALL, upper=121, rebate=2), STOCK),
        (fd.Barrier(CALL, lower=89, knock="in"), STOCK),
        # The default extreme is today's spot, so one solve cannot be shared between spots.
        (fd.Lookback("put", None, 0.25, [0.125, 0.25]), STOCK),
    ],
)
def test_price_ladder_matches_single_prices(contract, model):
    spots = np.random.default_rng(0).permutation(SPOTS)
    ladder = fd.price_ladder(contract, model, spots, tol=2e-3)
    single = fd.price(contract, model.replace(spot=spots), tol=2e-4)
    np.testing.assert_allclose(ladder.value, single.value, atol=2.2e-3)


def test_price_ladder_reads_second_factor_at_initial_value():
    parameters = (0.02, 0.04, 1.5, 0.04, 0.3, -0.7)
    ladder = fd.price_ladder(CALL, fd.Heston(100, *parameters), SPOTS, tol=2e-2)
    assert ladder.shared.sum() > 15
    expected = analytic.heston("call", 100, 1, SPOTS, *parameters)
    np.testing.assert_allclose(ladder.value, expected, atol=2e-2)


def test_price_ladder_shifts_forward_of_future():
    ladder = fd.price_ladder(CALL, fd.Black(100, 0.05, 0.25), SPOTS, [0.2, 0.3])
    expected = analytic.black_scholes("call", 100, 1, SPOTS[:, None], 0.05, [0.2, 0.3], 0.05)
    np.testing.assert_allclose(ladder.value, expected, atol=1e-3)
    assert ladder.shared.sum() > len(SPOTS)


def test_price_ladder_supports_forward_that_reaches_zero():
    model = fd.SABR(100, 0.03, 2.5, 0.5, 0.4, -0.3)
    single = fd.price(CALL, model.replace(forward=SPOTS[::4]), tol=1e-2)
    ladder = fd.price_ladder(CALL, model, SPOTS[::4], tol=2e-2)
    np.testing.assert_allclose(ladder.value, single.value, atol=3e-2)


def test_price_ladder_accepts_dates():
    dated = CALL.replace(expiry=date(2027, 1, 2))
    ladder = fd.price_ladder(dated, STOCK, [100], as_of=date(2026, 1, 2))
    assert ladder.value == pytest.approx([fd.price(CALL, STOCK).value])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CALL, STOCK, [90, -1]), r"spots\[1\] must be positive"),
        ((CALL, STOCK, [90], []), "vols must not be empty"),
        ((CALL.replace(strike=[1, 2]), STOCK, [90]), "contract.strike is an array"),
        ((CALL, fd.Heston(100, 0, 0.04, 1, 0.04, 0.3, 0), [90], [0.2]), "model must have a vol"),
    ],
)
def test_price_ladder_rejects_invalid_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.price_ladder(*arguments)


@pytest.mark.parametrize(("strike", "lower", "tol"), [(68.5, 67, 0.05), (131, 129.5, 0.01)])
def test_price_ladder_resolves_narrow_peak_far_from_median_spot(strike, lower, tol):
    spots = np.linspace(50, 150, 41)
    contract = fd.Barrier(fd.Vanilla("put", strike, 0.02), lower=lower)
    ladder = fd.price_ladder(contract, fd.BlackScholes(100, 0.06, 0.07), spots, tol=tol)
    expected = analytic.barrier("put", strike, 0.02, spots, 0.06, 0.07, lower=lower)
    np.testing.assert_allclose(ladder.value, expected, rtol=0, atol=tol)


@pytest.mark.parametrize(
    ("strike", "barrier", "vol", "dividend_time"),
    [(83.7, {"lower": 72.23}, 0.467, 0.0057), (127.4, {"upper": 131.32}, 0.207, 0.028)],
)
def test_price_ladder_meets_tol_with_dividend_kink_beside_barrier(
    strike, barrier, vol, dividend_time
):
    spots = np.linspace(50, 150, 41)
    contract = fd.Barrier(fd.Vanilla("put", strike, 0.045), rebate=1, **barrier)
    model = fd.BlackScholes(100, 0.02, vol, 0.04, dividends=[fd.CashDividend(dividend_time, 1.9)])
    expected = fd.price(contract, model.replace(spot=spots), tol=1e-4).value
    ladder = fd.price_ladder(contract, model, spots, tol=0.01)
    np.testing.assert_allclose(ladder.value, expected, rtol=0, atol=0.01)
