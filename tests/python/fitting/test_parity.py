"""Put-call parity recovers the curves that generated the prices."""

import numpy as np
import pytest

import fdprice as fd

TIMES = np.array([0.1, 0.5, 1.0])
RATES, YIELDS = [0.03, 0.04, 0.05], [0.0, 0.025, 0.015]
TRUE_MODEL = fd.BlackScholes(100, fd.ZeroCurve(TIMES, RATES), 0.25, fd.ZeroCurve(TIMES, YIELDS))
CHAIN = fd.Vanilla([[["call"]], [["put"]]], np.linspace(88, 112, 7), TIMES[:, None])
ZERO_CURVES = {"rate": 0, "dividend_yield": 0}


@pytest.mark.parametrize("names", [["rate"], ["dividend_yield"], list(ZERO_CURVES)])
@pytest.mark.parametrize(("exercise", "error"), [("european", 2e-5), ("american", 5e-4)])
def test_fit_parity_recovers_curves(names, exercise, error):
    true_model, chain = (
        TRUE_MODEL.replace(dividends=[fd.CashDividend(0.3, 1)]),
        CHAIN.replace(exercise=exercise),
    )
    prices = fd.price(chain, true_model, tol=1e-5).value
    start = true_model.replace(**{name: ZERO_CURVES[name] for name in names})
    fitted = fd.fit_parity(start, chain, prices, parameters=names)
    assert fitted.rate.rates == pytest.approx(RATES, abs=error)
    assert fitted.dividend_yield.rates == pytest.approx(YIELDS, abs=error)


def test_fit_parity_is_unbiased_by_american_puts_near_exercise():
    true_model = fd.BlackScholes(100, 0.05, 0.2, 0.01)
    chain = CHAIN.replace(strike=np.arange(60, 161, 10), expiry=1, exercise="american")
    prices = fd.price(chain, true_model, tol=1e-4).value
    prices = prices + 0.05 * (prices > 29)
    fitted = fd.fit_parity(true_model.replace(**ZERO_CURVES), chain, prices)
    assert fitted.rate.rates == pytest.approx([0.05], abs=2e-3)


def test_fit_parity_ignores_stale_quote():
    prices = fd.price(CHAIN, TRUE_MODEL, tol=1e-5).value.copy()
    prices[0, 1, 3] += 0.5
    fitted = fd.fit_parity(TRUE_MODEL.replace(**ZERO_CURVES), CHAIN, prices)
    assert fitted.rate.rates == pytest.approx(RATES, abs=1e-4)


def test_fit_parity_takes_poorly_determined_rate_from_other_expiries():
    chain = CHAIN.replace(strike=[99, 100, 101, 102], expiry=[[1 / 365], [1], [2]])
    prices = fd.price(chain, fd.BlackScholes(100, 0.04, 0.25), tol=1e-5).value.copy()
    prices[0, 0] += [0.01, -0.01, 0.01, -0.01]
    fitted = fd.fit_parity(TRUE_MODEL, chain, prices)
    assert fitted.rate.rates == pytest.approx([0.04] * 3, abs=1e-3)


def test_fit_parity_rejects_calls_without_puts():
    with pytest.raises(ValueError, match="a call and a put"):
        fd.fit_parity(TRUE_MODEL, fd.Vanilla("call", [90, 100], 1), [15, 9])
