import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from quadrature import build_gauss_rule, compute_normal_density

MODELS = {
    "vasicek": (analytic.vasicek_bond, analytic.vasicek_bond_option, 0.0),
    "cir": (analytic.cir_bond, analytic.cir_bond_option, 0.5),
}
parametrize_model = pytest.mark.parametrize(
    ("bond", "option", "alpha"), MODELS.values(), ids=MODELS
)


def test_cir_bond_matches_published_tables():
    assert analytic.cir_bond(10, 0.05, 0.8, 0.05, 0.275) == pytest.approx(0.61997476, abs=1e-8)
    assert analytic.cir_bond(20, 0.06, 0.4, 0.1, 0.06) == pytest.approx(0.152106306, abs=1e-9)


@parametrize_model
@pytest.mark.parametrize("kappa", [0, 0.05, 0.8])
@pytest.mark.parametrize("premium", [0, -0.4])
def test_bond_formulas_solve_pricing_equation(bond, option, alpha, kappa, premium):
    rate, theta, sigma, h = 0.04, 0.05, 0.02 if alpha == 0 else 0.35, 1e-4
    drift = kappa * (theta - rate) - premium * sigma * rate ** (2 * alpha)
    strike = bond(3, rate, kappa, theta, sigma, premium)
    for value in (
        lambda t, r: bond(5 - t, r, kappa, theta, sigma, premium),
        lambda t, r: option("call", strike, 2 - t, 5 - t, r, kappa, theta, sigma, premium),
        lambda t, r: option("put", strike, 2 - t, 5 - t, r, kappa, theta, sigma, premium),
    ):
        down, middle, up = value(0, rate + np.array([-h, 0, h]))
        time_derivative = (value(h, rate) - value(-h, rate)) / (2 * h)
        diffusion = (sigma * rate**alpha) ** 2 / 2 * (up - 2 * middle + down) / h**2
        assert middle > 1e-3
        assert time_derivative + drift * (up - down) / (2 * h) + diffusion == pytest.approx(
            rate * middle, abs=1e-7
        )


@parametrize_model
@pytest.mark.parametrize("expiry", [0, 1e-9])
def test_bond_option_near_expiry_equals_payoff(bond, option, alpha, expiry):
    strikes = np.array([0, 0.5, 0.9, 1.2])
    gain = bond(5, 0.04, 0.3, 0.05, 0.1) - strikes
    values = option([["call"], ["put"]], strikes, expiry, 5, 0.04, 0.3, 0.05, 0.1)
    np.testing.assert_allclose(values, np.maximum([gain, -gain], 0), atol=1e-9)


@parametrize_model
def test_bond_option_expiring_at_maturity_is_deterministic(bond, option, alpha):
    model = (0.04, 0.3, 0.05, 0.1)
    assert option("call", 0.9, 2, 2, *model) == pytest.approx(0.1 * bond(2, *model), abs=1e-14)


@parametrize_model
@pytest.mark.parametrize("kappa", [0, 1e-12, 0.3])
def test_bond_formulas_at_zero_vol_follow_drift(bond, option, alpha, kappa):
    times, weights = build_gauss_rule([0, 7], order=20)
    expected = np.exp(-weights @ (0.05 - 0.02 * np.exp(-kappa * times)))
    np.testing.assert_allclose(bond(7, 0.03, kappa, 0.05, [0, 1e-9]), expected, rtol=1e-13)
    gain = expected - 0.7 * bond(2, 0.03, kappa, 0.05, 0)
    assert option("call", 0.7, 2, 7, 0.03, kappa, 0.05, 0) == pytest.approx(gain, abs=1e-13)


@pytest.mark.parametrize("sigma", [1e-3, 1e-4, 3e-5, 1e-5, 1e-8])
def test_cir_option_tends_to_vasicek_at_small_vol(sigma):
    cir = analytic.cir_bond_option("call", np.exp(-0.2), 2, 7, 0.04, 0.3, 0.04, sigma)
    vasicek = analytic.vasicek_bond_option("call", np.exp(-0.2), 2, 7, 0.04, 0.3, 0.04, 0.2 * sigma)
    assert cir == pytest.approx(vasicek, rel=1e-5)


def test_cir_option_absorbed_at_zero_pays_on_par():
    assert analytic.cir_bond_option("call", 0.9, 1, 3, 0, 0.5, 0, 0.2) == pytest.approx(0.1)


@pytest.mark.parametrize("theta", [0.07, 0])
def test_cir_option_at_long_expiry_matches_solver(theta):
    model = 0.008, 1.4, theta, 0.04
    option = fd.BondOption("call", 93.3, 26, fd.Bond(26.9))
    solved = fd.price(option, fd.CIR(*model), tol=1e-4).value
    formula = analytic.cir_bond_option("call", 0.933, 26, 26.9, *model)
    assert 100 * formula == pytest.approx(solved, abs=1e-4)


def test_hull_white_on_vasicek_curve_equals_vasicek():
    times = np.array([2.0, 7.0])
    curve = fd.ZeroCurve(
        times, -np.log(analytic.vasicek_bond(times, 0.03, 0.3, 0.05, 0.015)) / times
    )
    fitted = analytic.hull_white_bond_option("put", 0.8, 2, 7, curve, 0.3, 0.015)
    assert fitted == pytest.approx(
        analytic.vasicek_bond_option("put", 0.8, 2, 7, 0.03, 0.3, 0.05, 0.015), abs=1e-14
    )


def test_hull_white_future_bond_averages_to_current_price():
    curve = fd.ZeroCurve([1, 4, 9], [-0.01, 0.02, 0.03])
    z, weights = build_gauss_rule([-9, 9], 1)
    # With the bond that matures at 2 as numeraire, the rate's mean is the forward rate.
    excess = 0.01 * np.sqrt(-np.expm1(-2 * 0.1 * 2) / (2 * 0.1)) * z
    bonds = analytic.hull_white_bond(7, curve, 0.1, 0.01, time=2, excess=excess)
    mean = curve.discount(2) * (weights * compute_normal_density(z)) @ bonds
    assert mean == pytest.approx(analytic.hull_white_bond(7, curve, 0.1, 0.01), abs=1e-12)
    assert mean == pytest.approx(curve.discount(7), abs=1e-12)


def test_bond_formulas_reject_invalid_arguments():
    with pytest.raises(ValueError, match="expiry must be no later than the maturity, but is 3"):
        analytic.hull_white_bond_option("call", 0.9, 3, 2, 0.03, 0.1, 0.01)
    with pytest.raises(ValueError, match="rate must be zero or more"):
        analytic.cir_bond(1, -0.01, 0.3, 0.05, 0.1)
    with pytest.raises(ValueError, match=r"maturity has shape \(2,\), rate has shape \(3,\)"):
        analytic.vasicek_bond([1, 2], [0.01, 0.02, 0.03], 0.3, 0.05, 0.01)
