"""Vanna and volga, against closed forms and differences of prices."""

import numpy as np
import pytest
from scipy.stats import norm

import fdprice as fd

NAMES = ["vanna", "volga"]
STRIKES = np.array([75.0, 90, 100, 110, 140])
STOCK = fd.BlackScholes(100, 0.04, 0.25)


def compute_exact_greeks(strike, expiry, vol):
    std_dev = vol * np.sqrt(expiry)
    d1 = (np.log(100 / strike) + 0.04 * expiry) / std_dev + std_dev / 2
    d2, vega = d1 - std_dev, 100 * norm.pdf(d1) * np.sqrt(expiry)
    return {"vanna": -norm.pdf(d1) * d2 / vol, "volga": vega * d1 * d2 / vol}


@pytest.mark.parametrize("vol", [0.25, fd.VolCurve([0.5, 1.5], [0.3, 0.25])], ids=["flat", "curve"])
def test_vega_greeks_match_closed_forms_within_their_errors(vol):
    result = fd.price(fd.Vanilla("call", STRIKES, 1.5), STOCK.replace(vol=vol), greeks=NAMES)
    for name, expected in compute_exact_greeks(STRIKES, 1.5, 0.25).items():
        assert np.all(np.abs(getattr(result, name) - expected) <= result.errors[name])
        assert result.errors[name].max() < 0.02 * np.abs(expected).max()
    assert result.vega is None


def test_vega_greeks_meet_their_tolerances():
    tols = {"vanna": 2e-4, "volga": 0.02}
    result = fd.price(fd.Vanilla("put", STRIKES, 0.5), STOCK, tol=tols)
    assert result.converged.all()
    for name, expected in compute_exact_greeks(STRIKES, 0.5, 0.25).items():
        assert getattr(result, name) == pytest.approx(expected, abs=tols[name])


def test_vega_greeks_shift_upward_where_a_forward_variance_is_zero():
    model = STOCK.replace(vol=fd.VolCurve([0.25, 1], [0.5, 0.25]))
    result = fd.price(fd.Vanilla("call", 120, 0.25), model, greeks=NAMES)
    for name, expected in compute_exact_greeks(120, 0.25, 0.5).items():
        assert getattr(result, name) == pytest.approx(expected, rel=0.01)


def test_volga_of_an_american_put_matches_differences_of_prices():
    put = fd.Vanilla("put", 85, 1, "american")
    down, middle, up = fd.price(put, STOCK.replace(vol=[0.24, 0.25, 0.26]), tol=1e-5).value
    expected = (up - 2 * middle + down) / 0.01**2
    assert fd.price(put, STOCK, greeks="volga").volga == pytest.approx(expected, rel=0.02)


def test_price_many_gives_the_vega_greeks_of_price():
    trades = [(fd.Vanilla("call", strike, 1), STOCK) for strike in (90, 110)]
    for result, trade in zip(fd.price_many(trades, greeks=NAMES), trades, strict=True):
        assert result.sensitivities == fd.price(*trade, greeks=NAMES).sensitivities


def test_compile_rejects_vega_greeks():
    with pytest.raises(ValueError, match="'vanna' only in price"):
        fd.compile(fd.Vanilla("call", 100, 1), STOCK, ["spot"], greeks=["vanna"])
