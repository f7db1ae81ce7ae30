"""Hull-White with steps, G2 and Black-Karasinski."""

import numpy as np
import pytest

import exact_prices
import fdprice as fd
from families import check_price
from fdprice import analytic

CURVE = fd.ZeroCurve([1, 2, 5, 10], [0.027, 0.03, 0.034, 0.038])
G2 = fd.G2(CURVE, 0.5, 0.012, 0.05, 0.01, -0.7)
KARASINSKI = fd.BlackKarasinski(CURVE, 0.1, 0.25)
STEPS = fd.Steps([-1, 1, 2.5, 4], [0.5, 0.015, 0.006, 0.011])
SWAP = fd.Swap(1, 10, 0.04, 1, 100)


@pytest.mark.parametrize(
    "model",
    [
        fd.HullWhite(CURVE, np.array([[0], [0.2]]), STEPS),
        G2,
        KARASINSKI,
        fd.BlackKarasinski(CURVE, 1, 0.9),
        fd.BlackKarasinski(CURVE, 0, [[0], [0.3]]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_fitted_model_reprices_curve(model):
    times = np.array([0.3, 3, 14])
    result = fd.price(fd.Bond(times), model, tol=1e-4)
    np.testing.assert_allclose(result.value - 100 * CURVE.discount(times), 0, atol=1e-4)


@pytest.mark.parametrize("kappa", [0.1, 1e-9])
def test_stepped_hull_white_option_uses_integrated_variance(kappa):
    def compute_reference(shift):
        edges, sigmas = np.array([0, 1, 2.5, 5]), np.add(STEPS.levels[1:], shift)
        weights = np.diff(np.expm1(2 * kappa * edges))
        sigma = np.sqrt(weights @ sigmas**2 / weights.sum())
        return 100 * analytic.hull_white_bond_option("put", 0.85, 5, 9, CURVE, kappa, sigma)

    option, model = fd.BondOption("put", 85, 5, fd.Bond(9)), fd.HullWhite(CURVE, kappa, STEPS)
    result = check_price(option, model, compute_reference(0), greeks=["vega"])
    assert result.vega == pytest.approx(
        (compute_reference(1e-5) - compute_reference(-1e-5)) / 2e-5, rel=1e-3
    )


def test_hull_white_rho_shifts_both_curves():
    model = fd.HullWhite(0.03, 0.05, 0.01, projection=0.035)
    up, down = (
        fd.price(SWAP, model.replace(curve=0.03 + h, projection=0.035 + h), tol=1e-6).value
        for h in (1e-4, -1e-4)
    )
    assert fd.price(SWAP, model, greeks=["rho"]).rho == pytest.approx((up - down) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    "changes", [{}, {"a": 0.01}, {"rho": -1}, {"rho": 1}, {"eta": 0}, {"a": 0.05, "sigma": 0.01}]
)
def test_g2_bond_option_matches_closed_form(changes):
    model = G2.replace(**changes)

    def compute_reference(shift):
        bumped = model.replace(sigma=model.sigma + shift)
        return 100 * exact_prices.price_g2_bond_option("call", 0.82, 2, 7, bumped)

    result = fd.price(
        fd.BondOption("call", 82, 2, fd.Bond(7)), model, tol={"value": 1e-3, "vega": 0.5}
    )
    assert result.value == pytest.approx(compute_reference(0), abs=1e-3)
    assert result.vega == pytest.approx(
        (compute_reference(1e-6) - compute_reference(-1e-6)) / 2e-6, abs=0.5
    )


def test_g2_vega_is_within_error_estimate():
    def is_within_error(a, sigma, rho, strike):
        up, model, down = (G2.replace(a=a, sigma=sigma + h, rho=rho) for h in (1e-6, 0, -1e-6))
        high, low = (
            exact_prices.price_g2_bond_option("call", strike / 100, 2, 7, m) for m in (up, down)
        )
        option = fd.BondOption("call", strike, 2, fd.Bond(7))
        result = fd.price(option, model, tol=1e-3, greeks=["vega"])
        return abs(result.vega - 100 * (high - low) / 2e-6) <= result.errors["vega"]

    cases = np.random.default_rng(1).uniform([0.02, 0.005, -0.9, 78], [0.6, 0.02, 0.3, 86], (70, 4))
    assert np.mean([is_within_error(*case) for case in cases]) >= 0.97


def test_g2_with_equal_speeds_equals_hull_white_in_hybrid():
    sigma = np.sqrt(0.03**2 + 0.02**2 - 0.03 * 0.02)
    rates = fd.G2(CURVE, 0.1, 0.03, 0.1, 0.02, -0.5), fd.HullWhite(CURVE, 0.1, sigma)
    g2_stock, hull_white_stock = (
        fd.BlackScholes(100, rate_model, 0.2, rate_correlation=0.6) for rate_model in rates
    )
    call = fd.Vanilla("call", 100, 3)
    check_price(call, g2_stock, fd.price(call, hull_white_stock, tol=1e-2).value, 5e-2)


@pytest.mark.parametrize(("model", "expected"), [(G2, 3.952909), (KARASINSKI, 3.999453)])
def test_bermudan_swaption_matches_independent_solver(model, expected):
    check_price(fd.Swaption(SWAP, "bermudan"), model, expected, 1e-3)


def test_black_karasinski_delta_is_by_short_rate():
    # With no volatility and no reversion, a change in the rate scales the whole flat curve.
    result = fd.price(fd.Bond(5), fd.BlackKarasinski(0.04, 0, 1e-3), tol=1e-5)
    assert result.delta == pytest.approx(-500 * np.exp(-0.2), rel=1e-4)


def test_black_karasinski_batch_matches_single_price():
    option = fd.BondOption("put", 85, 2, fd.Bond(6))
    batch = fd.price(option, fd.BlackKarasinski([0.03, 0.05], 0.1, [0.2, 0.4])).value
    assert batch[1] == pytest.approx(
        fd.price(option, fd.BlackKarasinski(0.05, 0.1, 0.4)).value, abs=1e-9
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: fd.HullWhite(0.03, 0.1, fd.Steps([1, 2], [0.01, None])),
            "sigma must have a level",
        ),
        (lambda: G2.replace(rho=-1.5), "rho must be from -1 to 1"),
        (lambda: fd.BlackKarasinski(-0.01, 0.1, 0.2), "forward rate of curve must be positive"),
        (lambda: fd.BlackKarasinski(fd.ZeroCurve([1, 2], [0.05, 0.02]), 0.1, 0.2), "forward rate"),
        (lambda: fd.BlackKarasinski(0.03, 0, 0.9), "sigma must be lower"),
    ],
)
def test_fitted_models_reject_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
