import math

import numpy as np
import pytest

from fdprice import analytic
from quadrature import build_gauss_rule

KINDS = [["call"], ["put"]]
STRIKES = np.array([0, 1, 70, 99.9, 100, 130, 1000])


def test_heston_matches_lewis_values_from_quantlib_tests():
    values = analytic.heston(KINDS, [80, 100, 120], 1, 100, 0.01, 0.04, 4, 0.25, 1, -0.5, 0.02)
    calls = [26.774758743998854, 16.070154917028834, 9.024913483457836]
    puts = [7.958878113256768, 17.055270961270109, 29.811026202682472]
    np.testing.assert_allclose(values, [calls, puts], rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("expiry", "kappa", "sigma", "rho"),
    [(30, 0.3, 1, -0.9), (10, 0.1, 1.5, 0.95), (2, 0, 0.5, -1), (2, 1, 0.8, 1), (3, 9, 1e-4, -0.2)],
)
def test_heston_characteristic_solves_riccati_equations(expiry, kappa, sigma, rho):
    u = np.array([0, 0.7, 3, 11]) - 0.5j
    z, state, dt = 1j * u, np.zeros((2, 4), complex), expiry / 1500

    def compute_derivative(state):
        b = state[1]
        growth = z * (z - 1) / 2 + (rho * sigma * z - kappa) * b + (sigma * b) ** 2 / 2
        return np.array([kappa * 0.06 * b, growth])

    for _ in range(1500):
        k1 = compute_derivative(state)
        k2 = compute_derivative(state + dt / 2 * k1)
        k3 = compute_derivative(state + dt / 2 * k2)
        state = state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + compute_derivative(state + dt * k3))
    values = analytic.heston_characteristic(0.04, kappa, 0.06, sigma, rho)(u, expiry)
    np.testing.assert_allclose(values, np.exp(state[0] + 0.04 * state[1]), rtol=0, atol=1e-8)


@pytest.mark.parametrize("expiry", [0, 1e-6, 1, 50])
@pytest.mark.parametrize("sigma", [0, 1e-13])
@pytest.mark.parametrize("kappa", [0, 2])
def test_heston_with_deterministic_variance_equals_black_scholes(expiry, sigma, kappa):
    fraction = -math.expm1(-kappa * expiry) / (kappa * expiry) if kappa * expiry else 1
    vol = math.sqrt(0.09 + (0.04 - 0.09) * fraction)
    values = analytic.heston(
        KINDS, STRIKES, expiry, 100, 0.03, 0.04, kappa, 0.09, sigma, -0.7, 0.01
    )
    expected = analytic.black_scholes(KINDS, STRIKES, expiry, 100, 0.03, vol, 0.01)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)


def test_heston_with_perfect_negative_correlation_bounds_spot():
    """The log-return is (v0 - v + kappa theta T) / sigma, less a positive term."""
    cap = 100 * math.exp((0.04 + 0.5 * 0.04) / 1.0)
    below, above = analytic.heston(
        "call", [cap - 0.5, cap + 0.01], 1, 100, 0, 0.04, 0.5, 0.04, 1, -1
    )
    assert below > 1e-3
    assert above < 1e-9


@pytest.mark.parametrize("expiry", [0.01, 1, 20])
@pytest.mark.parametrize("vol", [0, 0.2])
def test_merton_series_matches_fourier_integral(expiry, vol):
    jumps = (vol, 3, -0.2, 0.15)
    series = analytic.merton(KINDS, STRIKES, expiry, 100, 0.05, *jumps, 0.02)
    function = analytic.merton_characteristic(*jumps)
    integral = analytic.fourier(KINDS, STRIKES, expiry, 100, 0.05, function, 0.02)
    np.testing.assert_allclose(series, integral, rtol=0, atol=1e-9)


def test_merton_without_jumps_equals_black_scholes():
    values = analytic.merton(KINDS, STRIKES, 1, 100, 0.05, 0.2, 0, -0.5, 0.3)
    assert values == pytest.approx(analytic.black_scholes(KINDS, STRIKES, 1, 100, 0.05, 0.2))


@pytest.mark.parametrize("expiry", [0.02, 0.1, 2])
def test_variance_gamma_equals_time_changed_black_scholes(expiry):
    """At short expiry the density is unbounded, and its transform barely decays."""
    sigma, nu, theta, strikes = 0.12, 0.2, -0.14, np.array([[90], [100], [104]])
    logs, weights = build_gauss_rule([-300, -20, 3], 0.25)
    gamma_times, shape = np.exp(logs), expiry / nu
    masses = weights * (gamma_times / nu) ** shape * np.exp(-gamma_times / nu) / math.gamma(shape)
    growth = theta + sigma**2 / 2
    forwards = 100 * (1 - nu * growth) ** shape * np.exp(growth * gamma_times)
    expected = analytic.black_scholes("put", strikes, gamma_times, forwards, 0, sigma) @ masses
    function = analytic.variance_gamma_characteristic(sigma, nu, theta)
    values = analytic.fourier("put", strikes[:, 0], expiry, 100, 0, function)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)


def test_kou_characteristic_matches_jump_density():
    x, weights = build_gauss_rule([-20, 0, 20], 0.1)
    density = np.where(x > 0, 0.3 * 4 * np.exp(-4 * x), 0.7 * 3 * np.exp(3 * x))
    u = np.array([0.5, 2 - 0.5j, -1j])
    exponent = (np.expm1(1j * np.outer(u, x)) - 1j * np.outer(u, np.expm1(x))) @ (weights * density)
    expected = np.exp(0.5 * (2 * exponent - 0.02 * u * (u + 1j)))
    assert analytic.kou_characteristic(0.2, 2, 0.3, 4, 3)(u, 0.5) == pytest.approx(expected)


def test_bates_with_constant_variance_equals_merton():
    function = analytic.bates_characteristic(0.04, 2, 0.04, 0, -0.6, 0.3, -0.1, 0.2)
    expected = analytic.merton("put", 100, 1, 100, 0.03, 0.2, 0.3, -0.1, 0.2)
    assert analytic.fourier("put", 100, 1, 100, 0.03, function) == pytest.approx(
        expected, abs=1e-10
    )


def test_heston_broadcasts_model_arguments():
    expiries, rhos = np.array([[0.5], [2]]), np.array([0.3, -0.9, 0.3])
    values = analytic.heston("put", 95, expiries, 100, 0.02, 0.04, 1, 0.05, 0.6, rhos)
    for (i, j), value in np.ndenumerate(values):
        assert value == analytic.heston(
            "put", 95, expiries[i, 0], 100, 0.02, 0.04, 1, 0.05, 0.6, rhos[j]
        )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: analytic.kou_characteristic(0.2, 1, 0.5, 0.9, 2), "up_rate must be above 1"),
        (lambda: analytic.merton_characteristic(0.2, -1, 0, 0.1), "intensity must be zero or more"),
        (lambda: analytic.variance_gamma_characteristic(0.3, 2, 0.5), "nu must be below"),
        (lambda: analytic.heston("put", 1, 1, 1, 0, 0.04, 1, 0.04, 1, [0, 2]), r"rho\[1\]"),
        (lambda: analytic.fourier("put", 1, 1, 1, 0, lambda u, t: np.exp(1j * u)), "ln\\(S / F\\)"),
    ],
)
def test_fourier_functions_reject_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
