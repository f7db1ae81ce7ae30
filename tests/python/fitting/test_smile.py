"""A fitted local volatility reprices the quotes through `price`."""

import pickle
from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd
import surfaces
from fdprice import analytic
from surfaces import MARKET, compute_repricing_errors

OPTIONS, VOLS = surfaces.build_quotes()
DIVIDENDS = [fd.CashDividend(0.2, 1.5), fd.ProportionalDividend(0.5, 0.02), fd.CashDividend(0.7, 3)]
CURVES = fd.ZeroCurve([0.3, 1], [0.02, 0.06]), fd.ZeroCurve([0.4, 0.8], [0.03, 0.0])
BARRIER = fd.Barrier(fd.Vanilla("call", 100, 1), upper=125)


@pytest.fixture(scope="module")
def fit():
    return fd.fit_smile(MARKET, OPTIONS, vols=VOLS)


def test_fit_smile_reprices_clean_quotes(fit):
    assert fit.converged
    assert not fit.conflicts.any()
    assert fit.residuals.shape == VOLS.shape
    assert np.abs(compute_repricing_errors(OPTIONS, fit.model, VOLS)).max() < 0.6


def test_fit_smile_reprices_euro_stoxx_within_two_basis_points():
    options, vols, market = surfaces.load_euro_stoxx()
    fit = fd.fit_smile(market, options, vols=vols)
    vol_errors = compute_repricing_errors(options, fit.model, vols, market)
    assert np.sqrt(np.mean(vol_errors**2)) < 2
    assert vol_errors == pytest.approx(1e4 * fit.residuals, abs=1)
    # The surface's one arbitrage is a butterfly, among the three lowest strikes at 1,744 days.
    assert np.round(365 * options.expiry[fit.conflicts]).tolist() == [1744] * 3
    assert np.round(options.strike[fit.conflicts]).tolist() == [1626, 1829, 2032]


def test_fit_smile_matches_dupire_formula():
    options, vols = surfaces.build_quotes(np.arange(1, 21) / 20, 15)
    table = fd.fit_smile(MARKET, options, vols=vols).model.vol
    spots = np.linspace(75, 120, 10)
    for row in (9, 14, 19):
        fitted = np.interp(spots, table.spots, table.vols[row])
        assert fitted == pytest.approx(
            surfaces.compute_local_vol(spots, table.times[row] - 0.025), rel=5e-3
        )


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("escrowed", [False, True])
def test_fit_smile_reprices_with_curves_and_dividends(exercise, escrowed):
    skew = fd.LocalVolTable(np.arange(40.0, 200, 2), [0], [0.15 + 10 / np.arange(40.0, 200, 2)])
    true_model = fd.BlackScholes(100, CURVES[0], skew, CURVES[1], DIVIDENDS, escrowed=escrowed)
    kinds = ["put", "call", "put", "call", "put", "call"]
    options = fd.Vanilla(kinds, np.linspace(85, 115, 6), [[0.25], [0.5], [1]], exercise)
    prices = fd.price(options, true_model, tol=1e-4).value
    fit = fd.fit_smile(true_model.replace(vol=0.2), options, prices=prices)
    repriced = fd.price(options, fit.model, tol=1e-4).value
    assert repriced == pytest.approx(prices, abs=2e-3)
    assert fit.residuals == pytest.approx(repriced - prices, abs=8e-4)


def test_fit_smile_handles_dividend_that_may_exceed_spot():
    market = fd.BlackScholes(100, 0.02, 0.9, dividends=[fd.CashDividend(1, 30)])
    options = fd.Vanilla(["put", "put", "call", "call"], [30, 60, 90, 150], 1.5)
    fit = fd.fit_smile(market, options, prices=fd.price(options, market, tol=1e-4).value)
    assert np.array(fit.model.vol.vols) == pytest.approx(0.9, abs=2e-3)


def test_fit_smile_interprets_vols_as_implied_vol_does():
    market = MARKET.replace(dividends=DIVIDENDS)
    options = OPTIONS.replace(exercise="american")
    fit = fd.fit_smile(market, options, vols=VOLS)
    assert np.abs(compute_repricing_errors(options, fit.model, VOLS, market)).max() < 1.5


def test_fit_smile_accepts_array_valued_model(fit):
    columns = MARKET.replace(spot=np.full(VOLS.shape, 100), vol=VOLS)
    assert fd.fit_smile(columns, OPTIONS, vols=VOLS).model == fit.model


def test_fit_smile_gives_flat_vol_for_flat_quotes():
    table = fd.fit_smile(fd.Black(100, 0.05, 0.1), OPTIONS, vols=0.3).model.vol
    assert np.array(table.vols) == pytest.approx(0.3, abs=2e-4)


def test_fit_smile_accepts_unsorted_dated_list(fit):
    today, days = date(2027, 1, 4), [20, 90, 90, 20, 200, 90, 20]
    strikes = np.array([100, 110, 85, 95, 100, 100, 104.0])
    options = [
        fd.Vanilla("call", k, today + timedelta(d)) for k, d in zip(strikes, days, strict=True)
    ]
    vols = surfaces.compute_implied_vol(strikes, np.divide(days, 365))
    model = fd.fit_smile(MARKET, options, vols=vols, as_of=today).model.in_years(today)
    vol_errors = compute_repricing_errors(
        fd.Vanilla("call", strikes, np.divide(days, 365)), model, vols
    )
    assert np.abs(vol_errors).max() < 0.6


def bump_vols(row, column, size):
    vols = VOLS.copy()
    vols[row, column] += size
    return vols


def test_fit_smile_flags_and_distributes_butterfly_arbitrage():
    fit = fd.fit_smile(MARKET, OPTIONS, vols=bump_vols(2, 6, 0.03))
    assert np.argwhere(fit.conflicts).tolist() == [[2, 5], [2, 6], [2, 7]]
    assert fit.table()["conflict"].sum() == 3
    assert "arbitrage" in repr(fit)
    assert fit.residuals[2, 6] < 0 < min(fit.residuals[2, [5, 7]])
    assert np.abs(fit.residuals[[0, 1]]).max() < 5e-4

    strikes = np.linspace(70, 130, 41)
    calls = fd.price(fd.Vanilla("call", strikes, 0.5), fit.model, tol=1e-4).value
    assert np.diff(calls, 2).min() > -4e-4


def test_fit_smile_splits_calendar_arbitrage_between_expiries():
    options = fd.Vanilla("call", [95, 100, 105], [[1.0], [1.1]])
    fit = fd.fit_smile(fd.BlackScholes(100, 0, 0.2), options, vols=[[0.22], [0.2]] * np.ones(3))
    assert fit.conflicts.all()
    # The least-squares fit of two volatilities that share one total variance.
    second_vol = (0.22 * np.sqrt(1.1) + 0.2) / 2.1
    assert fit.residuals[:, 1] == pytest.approx(
        [second_vol * np.sqrt(1.1) - 0.22, second_vol - 0.2], abs=1.2e-3
    )


def test_fit_smile_weights_conflicting_quotes():
    options = fd.Vanilla(["put", "put", "call", "call"], [90, 100, 100, 110], 1)
    fit = fd.fit_smile(MARKET, options, vols=[0.2, 0.2, 0.21, 0.2], weights=[1, 3, 1, 1])
    assert fit.conflicts.tolist() == [False, True, True, False]
    assert fit.residuals[1:3] == pytest.approx([0.0025, -0.0075], abs=2e-4)


def test_fit_smile_excludes_but_reports_zero_weight_quote():
    vols = bump_vols(2, 6, 0.03)
    fit = fd.fit_smile(MARKET, OPTIONS, vols=vols, weights=vols == VOLS)
    assert not fit.conflicts.any()
    assert fit.residuals == pytest.approx(VOLS - vols, abs=5e-4)


def test_fit_smile_flags_and_ignores_price_below_intrinsic(fit):
    calls = OPTIONS.replace(kind="call")
    prices = analytic.black_scholes("call", calls.strike, calls.expiry, 100, 0.03, VOLS, 0.01)
    quoted = prices.copy()
    quoted[3, 1] = 1
    other = fd.fit_smile(MARKET, calls, prices=quoted)
    assert np.argwhere(other.conflicts).tolist() == [[3, 1]]
    assert other.residuals == pytest.approx(prices - quoted, abs=5e-3)


def test_fit_smile_smoothing_stabilizes_gamma_under_noise(fit):
    options, vols = surfaces.build_quotes(strikes=41)
    noisy = vols + 1e-3 * np.random.default_rng(1).standard_normal(vols.shape)
    model = fd.fit_smile(MARKET, options, vols=noisy, smoothing=30).model
    actual, expected = (fd.price(BARRIER, candidate) for candidate in (model, fit.model))
    assert actual.value == pytest.approx(expected.value, rel=0.02)
    assert actual.gamma == pytest.approx(expected.gamma, rel=0.15)


def test_fitted_model_serializes_and_compiles(fit):
    assert fd.from_json(fd.to_json(fit.model)) == fit.model
    assert pickle.loads(pickle.dumps(fit)).model == fit.model
    compiled = fd.compile(BARRIER, fit.model, ["spot"])(spot=103)
    assert compiled.value == pytest.approx(
        fd.price(BARRIER, fit.model.replace(spot=103)).value, abs=2e-3
    )


def test_fit_vega_of_quoted_option_is_confined_to_its_quote(fit):
    strike, vol = OPTIONS.strike[2, 5], VOLS[2, 5]
    expected = np.zeros(VOLS.shape)
    expected[2, 5] = analytic.black_scholes_greeks("put", strike, 0.5, 100, 0.03, vol, 0.01).vega
    assert fit.vega(fd.Vanilla("put", strike, 0.5)) == pytest.approx(
        expected, abs=0.015 * expected.max()
    )


def test_fit_vega_of_barrier_matches_refit(fit):
    vega = fit.vega(BARRIER, tol=1e-4)
    for shift in (np.ones(VOLS.shape), bump_vols(3, 9, 1) - VOLS, bump_vols(2, 8, 1) - VOLS):
        up, down = (
            fd.price(BARRIER, fd.fit_smile(MARKET, OPTIONS, vols=VOLS + h * shift).model, tol=1e-5)
            for h in (5e-4, -5e-4)
        )
        refit = (up.value - down.value) / 1e-3
        assert np.sum(vega * shift) == pytest.approx(refit, abs=0.03 * np.abs(vega).max())


def test_fit_vega_supports_batch(fit):
    batch = fit.vega(fd.Vanilla("put", [90, 100], 0.7), tol=1e-4)
    assert batch[1] == pytest.approx(fit.vega(fd.Vanilla("put", 100, 0.7), tol=1e-4), abs=1e-3)


def test_fit_smile_warns_if_and_only_if_unconverged(recwarn):
    """Noise of two volatility points, with almost no smoothing, can exhaust the iterations."""
    noisy = VOLS + 0.02 * np.random.default_rng(0).standard_normal(VOLS.shape)
    fit = fd.fit_smile(MARKET, OPTIONS, vols=noisy, smoothing=1e-3, threads=1)
    messages = [str(x.message) for x in recwarn if x.category is fd.ConvergenceWarning]
    assert len(messages) == (0 if fit.converged else 1)
    assert all("did not converge" in message for message in messages)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"options": fd.Vanilla("call", [90, 100], 1), "vols": 0.2}, "too few quotes"),
        ({"options": [], "vols": []}, "too few quotes"),
        ({"weights": 0}, "too few quotes"),
        ({"vols": bump_vols(1, 2, np.nan)}, r"vols\[1, 2\] must be finite"),
        ({"vols": 100 * VOLS}, "vols.* a fraction"),
        ({"vols": VOLS[:, :3]}, "vols has shape"),
        (
            {"vols": [[0.2], [0.3]], "options": fd.Vanilla("call", [90, 100], 1)},
            "vols must have an entry for each contract",
        ),
        ({"prices": VOLS}, "prices or vols, but not both"),
        ({"vols": None}, "as prices or as vols"),
        ({"weights": -1}, "weights must be zero or more"),
        ({"smoothing": 0}, "smoothing must be positive"),
        ({"model": MARKET.replace(spot=[[100], [100], [50], [50]])}, "one underlying"),
        ({"model": MARKET.replace(rate=[[0.01], [0.02], [0.03], [0.04]])}, "model.rate.*ZeroCurve"),
        ({"model": MARKET.replace(rate=fd.Vasicek(0.03, 1, 0.03, 0.01))}, "model.rate"),
        ({"model": MARKET.replace(dividends=[fd.CashDividend(0.5, 200)])}, "dividends"),
        ({"model": fd.Merton(100, 0, 0.2, 1, 0, 0.1)}, "model must be BlackScholes"),
        ({"options": BARRIER}, "options must be Vanilla"),
        ({"options": OPTIONS.replace(expiry=0)}, "expiry must be after today"),
    ],
)
def test_fit_smile_rejects_invalid_arguments(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.fit_smile(**{"model": MARKET, "options": OPTIONS, "vols": VOLS, **changes})
