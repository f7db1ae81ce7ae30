"""Heston's model with a leverage function, and its fit to quotes."""

import pickle

import numpy as np
import pytest

import fdprice as fd

HESTON = fd.Heston(100, 0.03, 0.04, 1.5, 0.04, 0.35, -0.6, dividend_yield=0.01)
EXPIRIES = np.array([[0.1], [0.5], [1.0]])
STRIKES = 100 * np.exp(np.linspace(-0.4, 0.3, 8) * np.sqrt(EXPIRIES))
OPTIONS = fd.Vanilla(np.where(STRIKES < 100, "put", "call"), STRIKES, EXPIRIES)
SKEW = 0.2 - 0.1 * np.log(STRIKES / 100) / np.sqrt(EXPIRIES)


def test_constant_leverage_scales_variance():
    table = fd.LeverageTable([100], [1], [[6]])
    scaled = HESTON.replace(v0=0.04 / 36, theta=0.04 / 36, sigma=0.35 / 6, leverage=table)
    expected = fd.analytic.heston("put", 95, 1, 100, 0.03, 0.04, 1.5, 0.04, 0.35, -0.6, 0.01)
    assert fd.price(fd.Vanilla("put", 95, 1), scaled, threads=1).value == pytest.approx(
        expected, abs=1e-3
    )


def test_leverage_with_constant_variance_equals_local_vol():
    constant_variance = HESTON.replace(
        sigma=0, leverage=fd.LocalVol(lambda s, t: (s / 100) ** -0.3)
    )
    local = fd.BlackScholes(100, 0.03, fd.LocalVol(lambda s, t: 0.2 * (s / 100) ** -0.3), 0.01)
    actual, expected = (
        fd.price(fd.Vanilla("put", 95, 1), m, threads=1).value for m in (constant_variance, local)
    )
    assert actual == pytest.approx(expected, abs=2e-3)


def test_fit_smile_gives_unit_leverage_for_heston_smile():
    prices = fd.analytic.heston(
        OPTIONS.kind, STRIKES, EXPIRIES, 100, 0.03, 0.04, 1.5, 0.04, 0.35, -0.6, 0.01
    )
    table = fd.fit_smile(HESTON, OPTIONS, prices=prices, threads=1).model.leverage
    # Between the expiries the local volatility is constant, so only the mean over time is 1.
    lengths = np.diff(table.times, prepend=0) * (np.array(table.times) > 0.5)
    squares = lengths @ np.square(table.values) / lengths.sum()
    assert np.interp([85, 100, 110], table.spots, squares) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    "model",
    [
        HESTON.replace(sigma=0.7),  # Feller's ratio is 0.24
        HESTON.replace(
            v0=0.02, rate=fd.ZeroCurve([0.3, 1], [0.02, 0.04]), dividends=[fd.CashDividend(0.3, 2)]
        ),
    ],
)
def test_leverage_fit_reprices_quotes_within_three_basis_points(model):
    fit = fd.fit_smile(model, OPTIONS, vols=SKEW, vol_type="model", threads=1)
    assert fit.converged
    assert fit.model.replace(leverage=None) == model
    flat = fd.BlackScholes(100, model.rate, SKEW, 0.01, model.dividends)
    expected = fd.price(OPTIONS, flat, tol=1e-5, greeks=["vega"])
    vol_errors = (
        fd.price_chain(OPTIONS, fit.model, tol=3e-3, threads=1).value - expected.value
    ) / expected.vega
    assert np.abs(vol_errors).max() < 3e-4
    assert fit.residuals == pytest.approx(vol_errors, abs=1.5e-4)


def test_leverage_fit_is_serializable_and_increases_double_no_touch():
    fit = fd.fit_smile(HESTON, OPTIONS, vols=0.2 + 0 * STRIKES, threads=1)
    model = fd.from_json(fd.to_json(fit.model))
    assert model == fit.model == pickle.loads(pickle.dumps(model))
    touch = fd.NoTouch(1, lower=80, upper=125)
    lognormal = fd.price(touch, fd.BlackScholes(100, 0.03, 0.2, 0.01)).value
    assert fd.price(touch, model, tol=1e-3, threads=1).value > lognormal + 0.005
    with pytest.raises(TypeError, match="vega by quote needs"):
        fit.vega(touch)


@pytest.mark.parametrize("violates_feller", [False, True])
def test_leverage_fit_reprices_weighted_quotes_or_warns(violates_feller, recwarn):
    """With a Feller ratio of 0.05, the corrections may leave a residual."""
    model = HESTON.replace(sigma=1.5, rho=-0.95) if violates_feller else HESTON
    rows = slice(1 if violates_feller else None)
    options = fd.Vanilla(OPTIONS.kind[rows], STRIKES[rows], EXPIRIES[rows])
    weights = STRIKES[rows] > 70
    fit = fd.fit_smile(model, options, vols=SKEW[rows], weights=weights, threads=1)
    messages = [str(x.message) for x in recwarn if x.category is fd.ConvergenceWarning]
    assert len(messages) == (0 if fit.converged else 1)
    assert all("leverage" in message for message in messages)
    assert fit.converged or violates_feller
    if fit.converged:
        assert np.abs(fit.residuals[weights]).max() < (3e-4 if violates_feller else 2e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HESTON.replace(leverage=1.2), "leverage must be"),
        (lambda: fd.LeverageTable([90, 110], [1], [[1, -1]]), "values"),
        (lambda: fd.LeverageTable([90, 110], [1], [1, 1]), "values must have shape"),
        (lambda: fd.fit_smile(HESTON.replace(v0=0, theta=0), OPTIONS, vols=SKEW), "variance"),
        (lambda: fd.fit_smile(HESTON.replace(rho=[-0.5, 0]), OPTIONS, vols=SKEW), "rho"),
    ],
)
def test_leverage_rejects_invalid_arguments(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
