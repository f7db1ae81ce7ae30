"""American quotes: the chain solver, the joint fit of curves and surface, and vega by quote."""

import numpy as np
import pytest

import fdprice as fd
from fdprice._fitting._exercise import ExerciseGrids, VolRows
from fdprice._fitting._quoted import QuoteArguments, check_quoted
from fdprice._fitting._quotes import OptionQuotes

SPOTS = np.geomspace(30, 250, 200)
SKEW = 0.17 + 0.2 / (1 + (SPOTS / 90) ** 5)
DIVIDENDS = [fd.CashDividend(0.15 + i / 4, 0.6) for i in range(4)]
EXPIRIES = np.array([[0.1], [0.3], [0.6], [1]])
STRIKES = 100 * np.exp(np.linspace(-2.5, 1.5, 15) * 0.25 * np.sqrt(EXPIRIES))
CHAIN = fd.Vanilla([[["call"]], [["put"]]], STRIKES, EXPIRIES, "american")


def solve_chain(options, market, surface):
    shape = np.broadcast(options.kind, options.strike, options.expiry).shape
    quotes = OptionQuotes(options, market, check_quoted({}, QuoteArguments(np.ones(shape))), 1)
    grids = ExerciseGrids(quotes, surface)
    coarse, fine = (grids.compute_values(surface, quotes.carry, n) for n in (2, 4))
    return [values.reshape(shape) for values in fine.extrapolate(coarse)]


def test_exercise_grids_match_known_put():
    """Longstaff and Schwartz's first put, with continuous exercise."""
    market, surface = (
        fd.BlackScholes(36, 0.06, 0.2),
        VolRows(*np.ones((2, 1)), np.full((1, 1), 0.2)),
    )
    american, european = solve_chain(fd.Vanilla("put", [40], 1, "american"), market, surface)
    assert american == pytest.approx(4.4867, abs=2e-4)
    assert european == pytest.approx(
        fd.analytic.black_scholes("put", 40, 1, 36, 0.06, 0.2), abs=1e-4
    )


@pytest.mark.parametrize("escrowed", [False, True])
def test_exercise_grids_match_price_under_skew_and_dividends(escrowed):
    dividends = [*DIVIDENDS, fd.ProportionalDividend(0.6, 0.02)]
    rate, rows = fd.ZeroCurve([0.5, 1], [0.03, 0.05]), np.outer([1.2, 1], SKEW)
    market = fd.BlackScholes(100, rate, 0.2, 0.01, dividends, escrowed=escrowed)
    model = market.replace(vol=fd.LocalVolTable(SPOTS, [0.2, 1], rows, stepped=True))
    options = CHAIN.replace(strike=STRIKES[:, 2::4])
    american, _ = solve_chain(options, market, VolRows(SPOTS, np.array([0.2, 1]), rows))
    assert american == pytest.approx(fd.price(options, model, tol=2e-4).value, abs=1e-3)


@pytest.mark.parametrize(("rate", "borrow"), [(0.04, 0.1), (0.05, 0), (0, 0.01), (-0.005, 0)])
def test_fit_parity_recovers_rate_and_borrow_under_skew(rate, borrow):
    vol = fd.LocalVolTable(SPOTS, [0, 1], np.outer([1.3, 0.9], SKEW))
    prices = fd.price(CHAIN, fd.BlackScholes(100, rate, vol, borrow, DIVIDENDS), tol=2e-4).value
    spreads = {"bid": np.maximum(prices - 0.01, 0), "ask": prices + 0.01}
    market = fd.fit_parity(fd.BlackScholes(100, 0, 0.2, 0, DIVIDENDS), CHAIN, **spreads)
    assert market.rate.rates == pytest.approx([rate] * 4, abs=3e-3)
    assert market.dividend_yield.rates == pytest.approx([borrow] * 4, abs=3e-3)

    fit = fd.fit_smile(market, CHAIN, **spreads)
    assert fd.price(CHAIN, fit.model).value == pytest.approx(prices, abs=0.011)
    assert not fit.conflicts.any()
    assert not fit.outliers.any()


def test_fit_parity_uses_far_strikes_of_short_noisy_chain():
    """The pairs near the money alone leave the rate uncertain by several percent."""
    market, expiries = fd.BlackScholes(100, 0.045, 0.2), np.array([[5], [33], [61]]) / 365
    strikes = 100 * np.exp(np.linspace(-4, 3, 21) * 0.2 * np.sqrt(expiries))
    chain = CHAIN.replace(strike=strikes, expiry=expiries)
    values = fd.price(chain, market).value
    widths = 0.02 + 0.01 * values
    bid = values - widths * np.random.default_rng(0).random(values.shape)
    spreads = {"bid": np.maximum(bid, 0), "ask": bid + widths}
    fitted = fd.fit_parity(market.replace(rate=0), chain, **spreads)
    assert fitted.rate.rates[-1] == pytest.approx(0.045, abs=0.015)
    assert not fd.fit_smile(fitted, chain, **spreads).outliers.any()


def test_fit_vega_of_american_quote_is_its_own_vega():
    market = fd.BlackScholes(100, 0.06, 0.3)
    quotes = fd.Vanilla("put", [80, 95, 110, 125], [[0.7], [1.5]], "american")
    put = fd.Vanilla("put", 125, 1.5, "american")
    expected = np.zeros((2, 4))
    expected[1, 3] = fd.price(put, market, greeks=["vega"]).vega
    vega = fd.fit_smile(market, quotes, vols=0.3).vega(put)
    assert vega == pytest.approx(expected, abs=0.02 * expected.max())


def test_fits_report_progress(capsys):
    market, calls = fd.BlackScholes(100, 0.04, 0.25), []
    prices = fd.price(CHAIN, market).value
    fd.fit_parity(market, CHAIN, prices, progress=lambda *counts: calls.append(counts))
    assert [done for done, _ in calls[:2]] == [1, 2]
    assert calls[-1][0] == calls[-1][1]
    fd.fit_smile(market, CHAIN, prices=prices, progress=True)
    assert "fitted: 100%" in capsys.readouterr().err
