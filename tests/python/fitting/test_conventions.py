"""What a fit's quotes mean: the type of their volatilities, their date, and how they stick."""

import functools
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic

TODAY = date(2027, 3, 1)
STRIKES = np.arange(88.0, 113, 4)
STOCK = fd.BlackScholes(
    100, 0.03, 0.3, dividends=[fd.CashDividend(0.5, 4), fd.CashDividend(1.5, 4)]
)
PUTS = fd.Vanilla("put", [70, 85, 100, 115], 2)
SWAPTIONS = [fd.Swaption(fd.Swap(start, 6, 0.035, 1, 100)) for start in (1, 3)]
RATES = fd.HullWhite(0.04, 0.05, fd.Steps([1, 3], [0.01, 0.01]))


def test_fit_smile_reads_each_vol_type_under_cash_dividends():
    prepaid = 100 - 4 * np.exp(-0.03 * np.array([0.5, 1.5])).sum()
    expected = {
        "black": analytic.black_scholes("put", PUTS.strike, 2, prepaid, 0.03, 0.2),
        "model": fd.price(PUTS, STOCK.replace(vol=0.2)).value,
    }
    for vol_type, values in expected.items():
        model = fd.fit_smile(STOCK, PUTS, vols=0.2, vol_type=vol_type).model
        assert fd.price(PUTS, model).value == pytest.approx(values, abs=3e-3)


def test_calibrate_reads_lognormal_swaption_and_cap_vols():
    discounts = np.exp(-0.04 * np.arange(1.0, 7))
    annuities = np.array([discounts[1:].sum(), discounts[3:].sum()])
    forward = np.expm1(0.04)
    black = analytic.black_scholes("call", 0.035, np.arange(1.0, 6), forward, 0, 0.22)
    model = fd.calibrate(RATES, SWAPTIONS, "sigma", vols=0.22, vol_type="lognormal").model
    values = [fd.price(swaption, model, tol=1e-4).value for swaption in SWAPTIONS]
    assert values == pytest.approx(100 * annuities * black[[0, 2]], abs=2e-4)

    cap, start = fd.Cap(1, 6, 0.035, frequency=1, notional=100), RATES.replace(sigma=0.01)
    model = fd.calibrate(start, [cap], "sigma", vols=0.22, vol_type="lognormal").model
    assert fd.price(cap, model, tol=1e-4).value == pytest.approx(
        100 * discounts[1:] @ black, abs=2e-4
    )


@pytest.mark.parametrize(
    ("model", "contracts", "name", "vol_type", "message"),
    [
        (STOCK, PUTS, "vol", None, "vol_type must be given.*'black'.*'model'"),
        (STOCK, PUTS, "vol", "normal", "vol_type must be"),
        (STOCK, PUTS.replace(exercise="american"), "vol", "black", "needs European options"),
        (RATES, SWAPTIONS, "sigma", None, "vol_type must be given.*'lognormal'.*'normal'"),
        (RATES, SWAPTIONS, "sigma", "black", "vol_type must be"),
        (RATES.replace(curve=-0.01), SWAPTIONS, "sigma", "lognormal", "positive strikes and forw"),
    ],
)
def test_calibrate_rejects_ambiguous_or_unsuitable_vol_type(
    model, contracts, name, vol_type, message
):
    with pytest.raises(ValueError, match=message):
        fd.calibrate(model, contracts, name, vols=0.2, vol_type=vol_type)


def compute_event_prices(kind, strikes, days, elapsed=0):
    """A volatility of 25%, a move of 7% on day 17, and a rate of 2% that is 6% from day 14."""
    days = np.array(days)
    years = (days - elapsed) / 365
    rates = (0.02 * (14 - elapsed) + 0.06 * (days - 14)) / 365 / years
    vols = np.sqrt(0.25**2 + 0.07**2 * (days > 17) / years)
    return analytic.black_scholes(kind, strikes, years, 100, rates, vols)


@pytest.mark.parametrize(
    "fit", [fd.fit_smile, functools.partial(fd.calibrate, parameters="vol", tol=2e-4)]
)
def test_dated_fit_keeps_event_and_forward_rates_on_their_dates(fit):
    days = [[14], [21]]
    expiries = [[TODAY + timedelta(day)] for (day,) in days]
    chain = fd.Vanilla([[["call"]], [["put"]]], STRIKES, expiries)
    prices = compute_event_prices(chain.kind, STRIKES, days)
    start = fd.BlackScholes(100, 0, fd.VolCurve([14 / 365, 21 / 365], [0.2, 0.2]))
    market = fd.fit_parity(start, chain, prices, as_of=TODAY)
    model = fit(market, chain, prices=prices, as_of=TODAY).model
    later = fd.price(chain, fd.from_json(fd.to_json(model)), as_of=TODAY + timedelta(7)).value
    assert later == pytest.approx(compute_event_prices(chain.kind, STRIKES, days, 7), abs=3e-3)


@pytest.mark.parametrize("day_count", ["actual/365", "actual/360", "30/360"])
@pytest.mark.parametrize(
    "as_of", [TODAY, datetime(2027, 3, 1, 10, 30, tzinfo=ZoneInfo("America/New_York"))]
)
def test_dated_fit_equals_fit_in_years_on_its_own_date(as_of, day_count):
    market = STOCK.replace(rate=fd.ZeroCurve([0.3, 1.234], [0.02, 0.05]))
    options = PUTS.replace(expiry=[[0.25], [0.777]])
    keywords = {"as_of": as_of, "day_count": day_count}
    dated, undated = (
        fd.fit_smile(market, options, vols=0.2, vol_type="black", **x).model for x in (keywords, {})
    )
    expected = fd.price(options, undated, tol=1e-5).value
    assert fd.price(options, dated, tol=1e-5, **keywords).value == pytest.approx(expected, abs=2e-5)


def test_compute_delta_matches_closed_forms_for_quoted_option():
    def compute_vols(strikes):
        return 0.2 - 0.15 * np.log(strikes / 100)

    def compute_value(spot, vol):
        return analytic.black_scholes("call", 104, 0.5, spot, 0.03, vol)

    options = fd.Vanilla("call", np.arange(76.0, 133, 4), [[0.25], [0.5]])
    prices = analytic.black_scholes(
        "call", options.strike, options.expiry, 100, 0.03, compute_vols(options.strike)
    )
    fit = fd.fit_smile(fd.BlackScholes(100, 0.03, 0.2), options, prices=prices)
    spots = np.array([99.99, 100.01])
    for sticky, strikes in (("strike", 104), ("moneyness", 104 * 100 / spots)):
        expected = np.diff(compute_value(spots, compute_vols(strikes)))[0] / 0.02
        delta = fit.compute_delta(fd.Vanilla("call", 104, 0.5), sticky)
        assert delta == pytest.approx(expected, abs=5e-4)
    with pytest.raises(ValueError, match="sticky must be"):
        fit.compute_delta(options, "delta")


def test_compute_delta_by_moneyness_is_model_delta_under_merton():
    """Merton's model is homogeneous in the spot and the strike."""
    model = fd.Merton(100, 0.03, 0.15, 1, -0.1, 0.1)
    options = fd.Vanilla("put", STRIKES, 0.5)
    prices = analytic.merton("put", STRIKES, 0.5, 100, 0.03, 0.15, 1, -0.1, 0.1)
    fit = fd.calibrate(model, options, ["vol", "intensity"], prices=prices)
    assert fit.compute_delta(options, "moneyness") == pytest.approx(
        fd.price(options, model).delta, abs=1e-4
    )
