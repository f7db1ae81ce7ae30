"""The ADI step: its order with early exercise, its stability, and its refinement."""

import numpy as np
import pytest

import fdprice as fd

HESTON = fd.Heston(100, 0.04, 0.04, 2, 0.05, 0.6, -0.7)
ASSETS = fd.MultiAsset([100, 100], 0.05, [0.2, 0.3], [[1, 0.3], [0.3, 1]], [0.1, 0.08])


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (fd.Vanilla("put", 115, 1, "american"), HESTON),
        (fd.Barrier(fd.Vanilla("put", 100, 1, "american"), lower=75), HESTON),
        (fd.Rainbow("call", 100, 1.5, "max", "american"), ASSETS),
        (fd.Rainbow("put", 100, 1.5, "max", "american"), ASSETS),
    ],
    ids=["heston", "knock-out", "two exercise regions", "exercise in the middle"],
)
def test_adi_is_second_order_in_time_with_early_exercise(contract, model):
    """Over three halvings of the step, the first order would give 8 and the second 64."""
    methods = (fd.FiniteDifference(nodes=(81, 61), steps=steps) for steps in (8, 16, 64, 128))
    first, _, last = np.diff([fd.price(contract, model, method=method).value for method in methods])
    assert abs(first / last) > 25


@pytest.mark.parametrize("scheme", ["craig_sneyd", "modified_craig_sneyd", "hundsdorfer_verwer"])
def test_adi_obstacle_is_stable_with_negative_weights(scheme):
    """Ikonen and Toivanen's put, on few and long steps."""
    model = fd.Heston(10, 0.1, 0.0625, 5, 0.16, 0.9, 0.1)
    method = fd.FiniteDifference(nodes=(121, 121), steps=32, scheme=scheme)
    value = fd.price(fd.Vanilla("put", 10, 0.25, "american"), model, method=method).value
    assert value == pytest.approx(0.520038, abs=1e-3)


def compute_max_amplification(theta, rho):
    """Over random wavenumbers, for modified Craig-Sneyd in two factors with drift."""
    rng = np.random.default_rng(0)
    size = np.exp(rng.uniform(-2, 2, (2, 100_000)))  # diffusion times the square of the wavenumber
    diagonal = -size + 1j * rng.normal(size=size.shape) * np.sqrt(size)
    mixed = rng.choice([-2, 2], size.shape[1]) * rho * np.sqrt(size.prod(axis=0))
    factors = (1 - theta * diagonal).prod(axis=0)
    change = (diagonal.sum(axis=0) + mixed) / factors
    correction = ((0.5 - theta) * diagonal.sum(axis=0) + mixed / 2) * change / factors
    return np.abs(1 + change + correction).max()


@pytest.mark.parametrize(("rho", "theta"), [(0.96, 1 / 3), (1, 2 / 5)])
def test_adi_default_theta_is_stable_with_drift(rho, theta):
    assert compute_max_amplification(theta, rho) <= 1 < compute_max_amplification(1 / 3, 1)
    default = fd.FiniteDifference(nodes=(41, 21), steps=10, scheme="modified_craig_sneyd")
    call, model = fd.Vanilla("call", 100, 1), HESTON.replace(rho=-rho)
    explicit_theta = fd.price(call, model, method=default.replace(theta=theta))
    assert fd.price(call, model, method=default).value == explicit_theta.value


def test_adi_refinement_does_not_overshoot_tolerance():
    parameters = (100, 0.03, 0.04, 1.5, 0.05, 0.7, -0.7)
    result = fd.price(fd.Vanilla("put", 110, 0.25), fd.Heston(*parameters), tol=1e-3)
    assert abs(result.value - fd.analytic.heston("put", 110, 0.25, *parameters)) <= result.error
    assert result.node_steps < 5e5
