import numpy as np
import pytest

import fdprice as fd
from short_rates import CURVE, price_zero_bond

RATES = fd.CIR(0.05, 0.6, 0.04 / 0.6, 0.3)
# Figures 6.17 and 6.18 of Tavella and Randall (2000).
MODEL = fd.DefaultIntensity(RATES, 0.02, 0.1, 0.2, 0.0, 0.6)


def test_risky_bond_and_credit_put_match_tavella_randall():
    assert fd.price(fd.Bond(5, 1), MODEL, tol=1e-5).value == pytest.approx(0.71105, abs=1.5e-5)
    put = fd.CreditPut(0.93, 1, fd.Bond(5, 1), fd.Bond(4, 1))
    assert fd.price(put, MODEL, tol=1e-5).value == pytest.approx(0.028237, abs=1.1e-5)


def test_deterministic_hazard_adds_expected_loss_to_yield():
    loss = 0.4 * 0.03 * np.expm1(0.1 * 5) / 0.1
    for rates, riskless in ((RATES, price_zero_bond(RATES, 5)), (CURVE, CURVE.discount(5))):
        result = fd.price(fd.Bond(5, 1), fd.DefaultIntensity(rates, 0.03, 0.1, 0, 0.3, 0.6))
        assert result.value == pytest.approx(riskless * np.exp(-loss), abs=1e-5)


def test_zero_hazard_or_full_recovery_gives_riskless_bond():
    model = MODEL.replace(hazard=[0, 0.02], recovery=[0.6, 1])
    np.testing.assert_allclose(
        fd.price(fd.Bond(5, 1), model).value, price_zero_bond(RATES, 5), atol=1e-5
    )


def test_deterministic_credit_put_matches_integral():
    rate, hazard, recovery, strike, expiry = 0.04, 0.05, 0.3, 0.98, 2
    model = fd.DefaultIntensity(rate, hazard, 0, 0, 0, recovery)
    spread = hazard * (1 - recovery)

    def discount_payment(
        time, bond_fraction
    ):  # today's value of the payment at `time`, if no default comes first
        benchmark, bond = np.exp(-rate * (4 - time)), np.exp(-(rate + spread) * (5 - time))
        return 100 * np.exp(-(rate + hazard) * time) * (strike * benchmark - bond_fraction * bond)

    times = (np.arange(2000) + 0.5) / 2000 * expiry
    expected = hazard * expiry * np.mean(discount_payment(times, recovery)) + discount_payment(
        expiry, 1
    )
    put = fd.CreditPut(strike, expiry, fd.Bond(5), fd.Bond(4))
    assert fd.price(put, model, tol=1e-4).value == pytest.approx(expected, abs=1e-4)


def test_credit_put_excludes_coupon_at_expiry():
    model = fd.DefaultIntensity(0, 0, 0, 0, 0, 0.4)
    put = fd.CreditPut(1.2, 1, fd.Bond(2, 100, 0.1), fd.Bond(3, 100, 0.02))
    assert fd.price(put, model).value == pytest.approx(1.2 * 104 - 110, abs=1e-9)


def test_default_cancels_bond_option():
    model = fd.DefaultIntensity(0.04, 0.05, 0, 0, 0, 0.4)
    expected = np.exp(-0.09 * 2) * (100 * np.exp(-0.07 * 3) - 70)
    result = fd.price(fd.BondOption("call", 70, 2, fd.Bond(5)), model, tol=1e-4)
    assert result.value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("rates", [RATES, fd.HullWhite(CURVE, 0.1, 0.015)])
def test_default_intensity_correlation_matches_lattice(rates):
    model = fd.DefaultIntensity(rates, 0.05, 0, 0.5, [-0.6, 0.6], 0.3)
    grid = fd.price(fd.Bond(4), model, tol=1e-3).value
    coarse, fine = (
        fd.price(fd.Bond(4), model, method=fd.Lattice(dt)).value for dt in (0.05, 0.025)
    )
    assert grid[1] - grid[0] > 0.2  # the discount is convex in the sum of the two
    np.testing.assert_allclose(2 * fine - coarse, grid, atol=5e-3)


def test_risky_bond_greeks_match_differences():
    model = fd.DefaultIntensity(0.03, 0.02, 0, 0.4, 0, 0.4)
    result = fd.price(fd.Bond(5), model, tol=1e-5, greeks=("rho", "vega"))
    low, high = fd.price(fd.Bond(5), model.replace(vol=[0.39, 0.41]), tol=1e-6).value
    assert result.rho == pytest.approx(-5 * result.value, rel=1e-5)
    assert result.vega == pytest.approx((high - low) / 0.02, rel=2e-3)


def test_credit_products_reject_invalid_arguments():
    with pytest.raises(ValueError, match="recovery must be from 0 to 1"):
        MODEL.replace(recovery=60)
    with pytest.raises(ValueError, match="maturity of benchmark"):
        fd.CreditPut(0.93, 4.5, fd.Bond(5), fd.Bond(4))
    with pytest.raises(TypeError, match="DefaultIntensity"):
        fd.price(fd.CreditPut(0.93, 1, fd.Bond(5), fd.Bond(4)), RATES)
