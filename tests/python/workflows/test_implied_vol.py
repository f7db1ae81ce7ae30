from datetime import date

import numpy as np
import pandas as pd
import pytest

import fdprice as fd
from fdprice import _core, analytic
from fdprice.protocol import Terms, maximum

DIVIDENDS = [fd.CashDividend(day / 365, 1.2) for day in (40, 131, 222, 313)]
STOCK = fd.BlackScholes(100, 0.045, 0.9)
DIVIDEND_STOCK = STOCK.replace(dividends=DIVIDENDS)


def build_american(kind="put", strike=100, expiry=1.0):
    return fd.Vanilla(kind, strike, expiry, "american")


def generate_chain(size, seed):
    rng = np.random.default_rng(seed)
    expiry, vol = rng.uniform(0.05, 2, size), rng.uniform(0.15, 0.7, size)
    strike = 100 * np.exp(rng.uniform(-0.7, 0.7, size) * vol * np.sqrt(expiry))
    return rng.choice(["call", "put"], size), strike, expiry, vol


def test_implied_vol_inverts_black_scholes():
    kind, strike, expiry, vol = generate_chain(200, 1)
    quotes = analytic.black_scholes(kind, strike, expiry, 100, 0.045, vol, 0.01)
    model = STOCK.replace(dividend_yield=0.01)
    actual = fd.implied_vol(fd.Vanilla(kind, strike, expiry), model, quotes, tol=1e-5)
    repriced = analytic.black_scholes(kind, strike, expiry, 100, 0.045, actual, 0.01)
    assert np.abs(repriced - quotes).max() < 1.2e-5


def test_implied_vol_of_american_put_with_dividends_matches_reference():
    actual = fd.implied_vol(build_american(strike=95), DIVIDEND_STOCK, 9.4424878)
    assert type(actual) is float
    assert actual == pytest.approx(0.3, abs=3e-5)


@pytest.mark.parametrize(
    "model",
    [
        STOCK,
        DIVIDEND_STOCK,
        DIVIDEND_STOCK.replace(escrowed=True),
        DIVIDEND_STOCK.replace(escrowed=True, dividend_yield=0.02),
        STOCK.replace(rate=-0.01, dividend_yield=-0.02),
        STOCK.replace(dividends=[fd.ProportionalDividend(0.3, 0.03)]),
        DIVIDEND_STOCK.replace(
            rate=fd.ZeroCurve([0.5, 2], [0.02, 0.05]), vol=fd.VolCurve([1], [0.1])
        ),
    ],
)
def test_implied_vol_reprices_americans_within_tolerance(model):
    kind, strike, expiry, vol = generate_chain(24, 2)
    options = build_american(kind, strike, expiry)
    expected = fd.price(options, model.replace(vol=vol), tol=1e-4, greeks="vega")
    vol_errors = np.abs(fd.implied_vol(options, model, expected.value) - vol)
    assert np.max(vol_errors * expected.vega) < 1.3e-3
    assert vol_errors.max() < 1e-3


@pytest.mark.parametrize("model", [STOCK, DIVIDEND_STOCK])
def test_implied_vol_work_is_small_multiple_of_pricing(model, monkeypatch):
    kind, strike, expiry, vol = generate_chain(200, 3)
    options, work, price = build_american(kind, strike, expiry), [], _core.Trade.price

    def record_work(*arguments):
        table = price(*arguments)
        steps, *_, nodes = table[1]
        work.append(np.sum(nodes * steps))
        return table

    quotes = fd.price(options, model.replace(vol=vol))
    monkeypatch.setattr(_core.Trade, "price", record_work)
    fd.implied_vol(options, model, quotes.value)
    assert 0 < sum(work) < 3 * np.sum(quotes.nodes[0] * quotes.steps)


@pytest.mark.filterwarnings("ignore:vol is 6:fdprice.InputWarning")
@pytest.mark.parametrize(("strike", "expiry", "vol"), [(100, 1e-4, 6), (100, 5, 2), (104, 1, 0.01)])
def test_implied_vol_finds_extreme_vols(strike, expiry, vol):
    quote = analytic.black_scholes("call", strike, expiry, 100, 0.045, vol)
    actual = fd.implied_vol(build_american("call", strike, expiry), STOCK, quote)
    assert actual == pytest.approx(vol, abs=1e-3)


def test_implied_vol_inverts_quote_below_tolerance():
    quote = analytic.black_scholes("put", 70, 0.1, 100, 0.045, 0.33)
    assert quote < 1e-3
    assert fd.implied_vol(fd.Vanilla("put", 70, 0.1), STOCK, quote) == pytest.approx(0.33, abs=1e-3)


@pytest.mark.parametrize(
    ("option", "quote", "cause"),
    [
        (build_american(strike=120), 19, "price is 19, below intrinsic value, which is 20"),
        (build_american(), -1, "below intrinsic value"),
        (fd.Vanilla("put", 120, 1, [0.25, 0.5]), 17, "below intrinsic value"),
        (build_american("call"), 100.5, "above the upper bound, which is 100"),
        (build_american(), 99.99, "above the upper bound"),
        (build_american(strike=120), 20, "no vega"),
        (build_american(strike=50), 0, "no vega"),
        (build_american(strike=120, expiry=0), 20, "no vega"),
        (build_american(strike=120, expiry=0), 21, "above the upper bound"),
        (build_american(), np.nan, "must be finite"),
        (fd.Digital("call", 150, 1), 0.6, "above the upper bound"),
        (fd.Barrier(fd.Vanilla("call", 100, 1), lower=101, rebate=3), 3, "no vega"),
    ],
)
def test_implied_vol_error_names_cause_for_scalar_quote(option, quote, cause):
    with pytest.raises(ValueError, match=cause):
        fd.implied_vol(option, STOCK, quote)


def test_implied_vol_returns_nan_and_warns_once_for_array():
    valid_quote = fd.price(build_american(strike=120), STOCK.replace(vol=0.4)).value
    with pytest.warns(
        fd.ImpliedVolWarning, match=r"4 of 6 .* price\[0, 1\] is 19, below"
    ) as caught:
        vols = fd.implied_vol(
            build_american(strike=120), STOCK, [[valid_quote, 19, 20], [130, np.nan, valid_quote]]
        )
    assert len(caught) == 1
    np.testing.assert_allclose(vols, [[0.4, np.nan, np.nan], [np.nan, np.nan, 0.4]], atol=1e-4)


def test_implied_vol_batch_matches_single_quotes():
    strikes, quotes = [90, 100, 110], [5.0, 9.0, 14.0]
    single = [
        fd.implied_vol(build_american(strike=k), DIVIDEND_STOCK, p)
        for k, p in zip(strikes, quotes, strict=True)
    ]
    assert fd.implied_vol(build_american(strike=strikes), DIVIDEND_STOCK, quotes) == pytest.approx(
        single, abs=1e-9
    )


def test_implied_vol_accepts_series_dates_and_empty_chain():
    expiries = pd.Series(pd.to_datetime(["2027-01-02"] * 2), index=[7, 3])
    quotes, model = pd.Series([4.8206438] * 2, index=[7, 3]), fd.BlackScholes(100, 0.03, 0.5)
    actual = fd.implied_vol(build_american(expiry=expiries), model, quotes, as_of=date(2026, 1, 2))
    assert actual == pytest.approx(0.15, abs=3e-5)
    assert fd.implied_vol(build_american(), model, []).shape == (0,)


def test_implied_vol_returns_root_nearest_model_vol():
    digital = fd.Digital("call", 130, 1)
    quote = analytic.digital("call", 130, 1, 100, 0.045, 0.3)
    low, high = (fd.implied_vol(digital, STOCK.replace(vol=vol), quote) for vol in (0.2, 2.0))
    assert low == pytest.approx(0.3, abs=1e-4)
    assert high > 1
    assert analytic.digital("call", 130, 1, 100, 0.045, high) == pytest.approx(quote, abs=1.2e-5)


def test_implied_vol_reprices_tail_digitals_within_tolerance():
    strike, vol = np.linspace(100, 101, 9)[:, None], np.linspace(0.009, 0.014, 11)
    quotes = analytic.digital("put", strike, 1.93, 100, 0.03, vol)
    actual = fd.implied_vol(
        fd.Digital("put", strike, 1.93), fd.BlackScholes(100, 0.03, 0.3), quotes
    )
    assert np.abs(analytic.digital("put", strike, 1.93, 100, 0.03, actual) - quotes).max() < 2e-5


def test_implied_vol_inverts_negative_vega():
    option = fd.Barrier(fd.Vanilla("call", 100, 1), upper=125)  # BENCHOP's, at a vol of 0.15
    assert fd.implied_vol(option, fd.BlackScholes(100, 0.03, 0.3), 3.29408652) == pytest.approx(
        0.15, abs=1e-4
    )


@pytest.mark.parametrize("method", [None, fd.Binomial(2000)])
def test_implied_vol_inverts_custom_contract(method):
    class Straddles(fd.Contract):
        def terms(self, market):
            gain, terms = market.spot - np.array([95.0, 110.0]), Terms(market, 1.0)
            terms.layer().set(terms.expiry, maximum(gain, -gain))
            return terms

    vols = [0.2, 0.6]
    legs = analytic.black_scholes([["call"], ["put"]], [95, 110], 1, 100, 0.045, vols)
    actual = fd.implied_vol(Straddles(), STOCK, legs.sum(axis=0), method=method)
    assert actual == pytest.approx(vols, abs=1e-4)


def test_implied_vol_inverts_and_bounds_futures_options():
    kind, strike, expiry, vol = generate_chain(20, 4)
    future = fd.Black(100, 0.045, 0.9)
    quotes = analytic.black_scholes(kind, strike, expiry, 100, 0.045, vol, 0.045)
    actual = fd.implied_vol(fd.Vanilla(kind, strike, expiry), future, quotes)
    assert actual == pytest.approx(vol, abs=2e-4)
    with pytest.raises(ValueError, match=r"below intrinsic value, which is 19\.1199"):
        fd.implied_vol(fd.Vanilla("put", 120, 1), future, 19)


@pytest.mark.parametrize(
    ("contract", "model", "method"),
    [
        (
            build_american(strike=[95, 105]).replace(exercise=np.array(["european", "american"])),
            DIVIDEND_STOCK,
            None,
        ),
        (build_american(strike=[95, 105]), STOCK, fd.Binomial(200)),
        (fd.Asian("call", [95, 105], 1, [0.25, 0.5, 0.75, 1]), STOCK.replace(vol=0.3), None),
        (build_american(strike=[95, 105]), fd.Merton(100, 0.03, 0.2, 0.5, -0.1, 0.15), None),
    ],
    ids=["two styles", "a tree", "other coordinates", "jumps"],
)
def test_implied_vol_inverts_any_batch_method(contract, model, method):
    vols = np.array([[0.2], [0.45]])
    quotes = fd.price(contract, model.replace(vol=vols), method=method).value
    actual = fd.implied_vol(contract, model, quotes, method=method)
    np.testing.assert_allclose(actual, np.broadcast_to(vols, (2, 2)), atol=1e-4)


@pytest.mark.parametrize("option", [build_american(strike=97), fd.Digital("call", 130, 1)])
def test_implied_vol_scalar_matches_array(option):
    quote = fd.price(option, STOCK.replace(vol=0.3)).value
    in_array = fd.implied_vol(option, STOCK, [quote, 0.9 * quote])
    assert fd.implied_vol(option, STOCK, quote) == pytest.approx(in_array[0], abs=1e-9)


def test_implied_vol_inverts_fixed_grid():
    method = fd.FiniteDifference(31, 6)
    quote = fd.price(build_american(), STOCK.replace(vol=0.25), method=method, tol=1e-7).value
    actual = fd.implied_vol(build_american(), STOCK, quote, method=method, tol=1e-7)
    assert actual == pytest.approx(0.25, abs=1e-8)


def test_implied_vol_reports_unreachable_tolerance():
    with pytest.warns(fd.ConvergenceWarning, match="tol was not met"):
        fd.implied_vol(
            build_american(), STOCK, 8.0, tol=1e-8, method=fd.FiniteDifference(max_work=1e5)
        )


def test_implied_vol_rejects_invalid_arguments():
    with pytest.raises(TypeError, match="model must have a spot and a vol"):
        fd.implied_vol(fd.Bond(5), fd.Vasicek(0.03, 0.3, 0.05, 0.01), 80)
    with pytest.raises(ValueError, match=r"price has shape \(3,\)"):
        fd.implied_vol(build_american(strike=[90, 100]), STOCK, [1, 2, 3])
    with pytest.raises(TypeError, match="price must be a number"):
        fd.implied_vol(build_american(), STOCK, "7.5")
