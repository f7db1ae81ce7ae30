"""With `bid` and `ask` a quote is a band: wide ones move nothing, and stale ones are rejected."""

import numpy as np
import pytest

import fdprice as fd
import surfaces
from fdprice import analytic
from surfaces import MARKET

EXPIRIES = np.array([[0.1], [0.5]])
STRIKES = 100 * np.exp(np.linspace(-3, 2.5, 23) * 0.2 * np.sqrt(EXPIRIES))
CHAIN = fd.Vanilla([[["call"]], [["put"]]], STRIKES, EXPIRIES)


def compute_values(options, vols):
    terms = options.kind, options.strike, options.expiry
    return analytic.black_scholes(*terms, 100, 0.03, vols, 0.01)


def build_spreads(values, seed=0):
    """Whole cents, which contain `values` at a random position."""
    widths = 0.01 + 0.006 * values
    bid = values - widths * np.random.default_rng(seed).random(values.shape)
    return np.maximum(np.floor(100 * bid), 0) / 100, np.ceil(100 * (bid + widths)) / 100


VALUES = compute_values(CHAIN, surfaces.compute_implied_vol(STRIKES, EXPIRIES))
BID, ASK = build_spreads(VALUES)


def fit_with_extra(fit_function, extra, bid, ask, *arguments):
    columns = zip(
        np.broadcast_arrays(CHAIN.kind, STRIKES, EXPIRIES, BID, ASK),
        np.broadcast_arrays(extra.kind, extra.strike, extra.expiry, bid, ask),
        strict=True,
    )
    *terms, all_bids, all_asks = (np.append(own, added) for own, added in columns)
    return fit_function(MARKET, fd.Vanilla(*terms), *arguments, bid=all_bids, ask=all_asks)


@pytest.mark.parametrize("seed", range(3))
def test_fit_smile_stays_inside_consistent_spreads(seed):
    bid, ask = build_spreads(VALUES, seed)
    fit = fd.fit_smile(MARKET, CHAIN, bid=bid, ask=ask)
    repriced = fd.price(CHAIN, fit.model, tol=2e-4).value
    assert np.all((bid - 1e-3 <= repriced) & (repriced <= ask + 1e-3))
    assert fit.residuals == pytest.approx(repriced - (bid + ask) / 2, abs=1e-3)
    assert not fit.conflicts.any()
    assert not fit.outliers.any()


@pytest.mark.parametrize("expiry", [0.3, 0.5, 2])
def test_fit_smile_is_unchanged_by_placeholder_quotes(expiry):
    fit = fit_with_extra(fd.fit_smile, fd.Vanilla(["call", "put"], 100, expiry), 0.05, 40)
    assert fit.model == fd.fit_smile(MARKET, CHAIN, bid=BID, ask=ASK).model
    assert not fit.outliers.any()


@pytest.mark.parametrize(("bid", "ask"), [(0, 0.6), (4, 40)])
def test_fit_smile_obeys_wide_spread_that_excludes_extrapolation(bid, ask):
    put = fd.Vanilla("put", 70, 1.5)
    fit = fit_with_extra(fd.fit_smile, put, bid, ask)
    assert bid <= fd.price(put, fit.model).value <= ask


@pytest.mark.parametrize("index", [(0, 0, 12), (0, 0, 16), (1, 1, 3), (1, 1, 0), (1, 0, 20)])
def test_fit_smile_rejects_only_stale_quote(index):
    shifts = np.zeros(BID.shape)
    shifts[index] = 0.4
    fit = fd.fit_smile(MARKET, CHAIN, bid=BID + shifts, ask=ASK + shifts)
    assert np.argwhere(fit.outliers).tolist() == [list(index)]
    assert fit.conflicts[index]
    assert fit.table()["outlier"].sum() == 1
    assert np.all(np.abs(fit.residuals + (BID + ASK) / 2 + shifts - VALUES) <= ASK - BID)


def test_conflicts_marks_butterfly_only_if_tradable():
    calls, mids = fd.Vanilla("call", [95, 100, 105], 0.5), np.array([9, 6.6, 4])
    # The wings cost 13 and two of the middle 13.2, before spreads.
    for half_spread, expected in ((0.04, True), (0.06, False)):
        fit = fd.fit_smile(MARKET, calls, bid=mids - half_spread, ask=mids + half_spread)
        assert fit.conflicts.tolist() == [expected] * 3


def test_calibrate_ignores_stale_and_placeholder_quotes():
    options = fd.Vanilla("call", [90, 95, 100, 105, 110, 100], [[0.5], [1]])
    values = compute_values(options, 0.18)
    bid, ask = values - 0.02, values + 0.02
    bid[0, 1], ask[0, 1], bid[1], ask[1] = 12, 12.01, 0.1, 60
    start = MARKET.replace(vol=fd.VolCurve([0.5, 1], [0.2, 0.2]))
    fit = fd.calibrate(start, options, "vol", bid=bid, ask=ask)
    assert np.argwhere(fit.outliers).tolist() == [[0, 1]]
    assert fit.model.vol.vols[0] == pytest.approx(0.18, abs=1e-4)
    assert fit.model.vol.vols[1] == pytest.approx(0.19, abs=0.01)


def test_fit_parity_ignores_placeholder_expiry():
    model = fit_with_extra(fd.fit_parity, fd.Vanilla([["call"], ["put"]], [90, 110], 2), 0.05, 40)
    assert model == fd.fit_parity(MARKET, CHAIN, bid=BID, ask=ASK)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ask": None}, "both bid and ask"),
        ({"prices": VALUES}, "in place of prices"),
        ({"weights": 1}, "in place of prices"),
        ({"bid": ASK + 1}, r"ask\[0, 0, 0\] must be at least bid"),
        ({"bid": np.nan * BID}, r"bid\[0, 0, 0\] must be finite"),
        ({"vol_type": "black"}, "vol_type describes vols"),
        ({"bid": 0 * BID}, "too few quotes"),
    ],
)
def test_fit_smile_rejects_invalid_spreads(changes, message):
    with pytest.raises(ValueError, match=message):
        fd.fit_smile(MARKET, CHAIN, **{"bid": BID, "ask": ASK, **changes})
