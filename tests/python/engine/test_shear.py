"""Heston's model with calibrated parameters, where the variance is often near zero."""

import numpy as np
import pytest

import fdprice as fd
from families import check_price
from fdprice import analytic

CALL = fd.Vanilla("call", 105, 1)
VARIANCE = (0.02, 0.5, 0.04, 1.5, -0.9)
CALIBRATED = fd.Heston(100, 0.03, *VARIANCE)
MODERATE = fd.Heston(100, 0.03, 0.04, 1.5, 0.05, 0.6, -0.6)
SHEAR, NONE = (fd.FiniteDifference(transform=name) for name in ("shear", "none"))


def compute_reference(spot=100, v0=0.02, expiry=1, rate=0.03, sigma=1.5, rho=-0.9):
    return analytic.heston("call", 105, expiry, spot, rate, v0, 0.5, 0.04, sigma, rho)


def differentiate_reference(name, point, step):
    return (
        compute_reference(**{name: point + step}) - compute_reference(**{name: point - step})
    ) / (2 * step)


def test_shear_prices_strike_at_zero_variance_limit_cheaply():
    result = check_price(CALL, CALIBRATED, compute_reference(), 1e-3)
    assert result.transform == "shear"
    assert abs(result.value - compute_reference()) <= result.error
    assert result.node_steps < 1e6


def test_shear_returns_greeks_by_model_factors():
    result = check_price(CALL, CALIBRATED, compute_reference(), 1e-4, greeks=["vega", "rho"])
    by_variance = differentiate_reference("v0", 0.02, 1e-5)
    assert result.deltas == pytest.approx(
        [differentiate_reference("spot", 100, 0.01), by_variance], rel=3e-3
    )
    assert result.gamma == pytest.approx(
        (compute_reference(100.05) - 2 * compute_reference() + compute_reference(99.95)) / 0.05**2,
        0.03,
    )
    assert result.theta == pytest.approx(-differentiate_reference("expiry", 1, 1e-4), rel=5e-3)
    assert result.vega == pytest.approx(2 * 0.02**0.5 * by_variance, rel=3e-3)
    assert result.rho == pytest.approx(differentiate_reference("rate", 0.03, 1e-4), rel=3e-3)


def test_shear_supports_risk_and_new_inputs():
    risk = fd.risk(CALL, CALIBRATED, tol=2e-4)
    assert risk["rho"] == pytest.approx(differentiate_reference("rho", -0.9, 1e-4), rel=0.01)
    assert risk["sigma"] == pytest.approx(differentiate_reference("sigma", 1.5, 1e-4), rel=0.01)
    shifted = {"spot": 101, "v0": 0.025, "sigma": 1.4, "rho": -0.85}
    pricer = fd.compile(CALL, CALIBRATED, list(shifted), tol=1e-3)
    assert pricer(**shifted).value == pytest.approx(compute_reference(**shifted), abs=1e-3)


@pytest.mark.parametrize(
    ("contract", "changes"),
    [
        (fd.Vanilla("put", 105, 1, "american"), {}),
        (fd.Vanilla("put", 105, 1, [0.3, 0.6]), {}),
        (CALL, {"dividends": [fd.CashDividend(0.4, 3), fd.ProportionalDividend(0.8, 0.02)]}),
        (CALL, {"rate": fd.ZeroCurve([0.5, 2], [0.01, 0.05]), "dividend_yield": 0.02}),
    ],
    ids=["american", "bermudan", "dividends", "curve"],
)
def test_shear_leaves_value_unchanged(contract, changes):
    model = MODERATE.replace(**changes)
    sheared, plain = (
        fd.price(contract, model, tol=1e-3, method=method) for method in (SHEAR, NONE)
    )
    assert (sheared.transform, plain.transform) == ("shear", "none")
    assert sheared.value == pytest.approx(plain.value, abs=sheared.error + plain.error)
    assert sheared.theta == pytest.approx(plain.theta, rel=0.01)


def test_shear_supports_jumps():
    parameters = (*VARIANCE, 0.3, -0.1, 0.15)
    expected = analytic.fourier(
        "call", 105, 1, 100, 0.03, analytic.bates_characteristic(*parameters)
    )
    assert check_price(CALL, fd.Bates(100, 0.03, *parameters), expected, 3e-3).transform == "shear"


def test_shear_is_selected_per_batch_row():
    sigmas = np.array([0.2, 1.5, 1.2])
    batch = fd.price(CALL, CALIBRATED.replace(sigma=sigmas))
    single = [fd.price(CALL, CALIBRATED.replace(sigma=sigma)) for sigma in sigmas]
    assert [result.transform for result in single] == ["none", "shear", "shear"]
    assert list(batch.value) == [result.value for result in single]


def test_shear_is_not_applied_to_barrier():
    barrier = fd.Barrier(CALL, lower=80)
    assert fd.price(barrier, CALIBRATED, tol=0.1).transform == "none"
    with pytest.raises(ValueError, match="transform 'shear' needs"):
        fd.price(barrier, CALIBRATED, method=SHEAR)


def test_long_call_with_positive_correlation_meets_tolerance():
    variance = (0.09, 0.46, 0.083, 1.03, 0.36)
    expected = analytic.heston("call", 23.4, 10.2, 100, 0.0, *variance)
    check_price(fd.Vanilla("call", 23.4, 10.2), fd.Heston(100, 0.0, *variance), expected, 2.5e-3)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_shear_is_selected_per_call_despite_template(exercise):
    """The calls share a compiled template, which must be bypassed where the shear is faster."""
    option = fd.Vanilla("put", 105, 1, exercise)
    for model, transform in [(CALIBRATED, "shear"), (MODERATE, "none")] * 2:
        result = fd.price(option, model, tol=0.01)
        assert result.transform == transform
        uncompiled = fd.price(option, model, tol=0.01, method=fd.FiniteDifference())
        assert result.value == pytest.approx(uncompiled.value, abs=1e-9)
