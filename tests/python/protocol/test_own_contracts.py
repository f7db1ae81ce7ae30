"""The contracts that docs/own-contracts.md builds."""

from dataclasses import dataclass

import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic, protocol
from manual import load_definitions
from monte_carlo import Paths

page = load_definitions("own-contracts.md")
MARKET = (100, 0.04, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
MONTHS = np.arange(1, 13) / 12


def test_custom_autocallable_matches_monte_carlo():
    dates = [0.5, 1.0, 1.5, 2.0]
    paths = Paths(STOCK, dates, 400_000)
    log_distances = np.maximum(
        np.log(np.vstack([np.full_like(paths.spots[0], 100), paths.spots]) / 70), 0
    )
    # The probability that a Brownian bridge stays above the protection level in every period.
    survival = np.prod(
        -np.expm1(-2 * log_distances[:-1] * log_distances[1:] / (0.25**2 * 0.5)), axis=0
    )
    values = paths.discounts[-1] * (100 - (1 - survival) * np.maximum(100 - paths.spots[-1], 0))
    for i in reversed(range(4)):
        values = np.where(paths.spots[i] >= 105, paths.discounts[i] * (104 + 4 * i), values)
    result = fd.price(page.Autocallable(dates, 100, 105, 70, 0.04), STOCK, tol=1e-3)
    paths.estimate_value(values).check_result(result, resolution=0.001)


def test_custom_autocallable_without_call_equals_bond_minus_knock_in_put():
    result = fd.price(page.Autocallable([1.0, 2.0], 100, 1e4, 70, 0.04), STOCK, tol=1e-4)
    put = analytic.barrier("put", 100, 2, *MARKET, lower=70, knock="in")
    assert result.value == pytest.approx(100 * np.exp(-0.08) - put, abs=1e-4)


@pytest.mark.parametrize(("obligation", "penalty"), [(0, 0), (2, 10)])
def test_custom_swing_matches_least_squares_monte_carlo(obligation, penalty):
    stock, dates, rights = fd.BlackScholes(100, 0.04, 0.25, 0.1), MONTHS[1::2].tolist(), 3
    paths = Paths(stock, dates, 200_000)
    missing_counts = np.maximum(obligation - np.arange(rights + 1), 0)[:, None]
    values = -penalty * missing_counts * paths.discounts[-1] + 0 * paths.spots[-1]
    for spots, discount in zip(paths.spots[::-1], paths.discounts[::-1], strict=True):
        knots = np.quantile(spots[:5000], [0.02, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9])[:, None]
        basis = np.vstack([np.ones_like(spots), spots, np.maximum(spots - knots, 0)])
        right_value = (
            np.linalg.solve(basis @ basis.T, basis @ (values[:-1] - values[1:]).T).T @ basis
        )
        gain = discount * (spots - 90)
        values[:-1] = np.where(gain > right_value, gain + values[1:], values[:-1])
    result = fd.price(page.Swing(90, dates, rights, obligation, penalty), stock, tol=1e-3)
    paths.estimate_value(values[0]).check_result(result, resolution=0.012)


def test_custom_swing_matches_quadrature():
    def apply_exercise(spots, values):
        return np.vstack([np.maximum(values[:-1], spots - 100 + values[1:]), values[-1:]])

    def compute_penalties(spots):
        return np.outer([-30, -20, -10, 0, 0, 0], np.ones_like(spots))

    # The points of exercise are not known, so short panels must absorb their kinks.
    levels = np.arange(70, 150, 0.5)
    expected = quadrature.roll_back(STOCK, MONTHS, compute_penalties, apply_exercise, levels)[0]
    result = fd.price(page.Swing(100, MONTHS, 5, 3, 10), STOCK, tol=1e-3)
    assert result.value == pytest.approx(expected, abs=1e-3)


def test_custom_swing_limits_equal_bermudan_and_strip():
    bermudan = fd.price(fd.Vanilla("call", 100, 1, MONTHS), STOCK, tol=1e-5).value
    strip = analytic.black_scholes("call", 100, MONTHS, *MARKET).sum()
    values = [fd.price(page.Swing(100, MONTHS, n), STOCK, tol=1e-4).value for n in (1, 12)]
    assert values == pytest.approx([bermudan, strip], abs=1e-4)


def test_custom_compound_option_matches_quadrature():
    def apply_exercise(spots, values):
        return np.maximum(values - 8, 0)

    def price_underlying(spots):
        return analytic.black_scholes("put", 100, 0.75, spots, *MARKET[1:])

    expected = quadrature.roll_back(
        STOCK, [0.25], price_underlying, apply_exercise, np.arange(95, 105, 0.1)
    )[0]
    result = fd.price(page.Compound(fd.Vanilla("put", 100, 1), 8, 0.25), STOCK, tol=1e-4)
    assert result.value == pytest.approx(expected, abs=1e-4)


def test_custom_contract_with_array_is_batch():
    strikes = np.array([90.0, 100.0, 110.0])
    result = fd.price(page.Straddle(strikes, 1.0), STOCK, tol=1e-5)
    legs = analytic.black_scholes([["call"], ["put"]], strikes, 1, *MARKET)
    np.testing.assert_allclose(result.value, legs.sum(axis=0), rtol=0, atol=1e-5)


@dataclass(frozen=True)
class AveragedSpread(fd.Contract):
    """Its state accumulates the difference of two assets, which is zero when they are equal."""

    def terms(self, market):
        terms = protocol.Terms(market, 1.0, scale=100)
        first, second = market.spots
        total = terms.state(0.0)
        terms.layer().pay(terms.expiry, protocol.maximum(total, 0))
        total.move([1.0], total + first - second)
        return terms


def test_state_domain_covers_accumulated_difference():
    model = fd.MultiAsset([100, 100], 0.03, [0.2, 0.2], 0.3)
    expected = fd.price(fd.Basket("call", 0, 1, [1, -1]), model).value
    assert fd.price(AveragedSpread(), model, tol=0.02).value == pytest.approx(expected, abs=0.02)


@dataclass
class RateFloor(fd.Contract):
    """An American put on the short rate, preceded by unused layers."""

    unused_layer_count: int

    def terms(self, market):
        terms = protocol.Terms(market, 2.0, scale=1.0)
        for _ in range(self.unused_layer_count):
            terms.layer().set(2.0, 1.0)
        gain = 0.1 - market.observe("short_rate")
        option = terms.layer()
        option.set(2.0, protocol.maximum(gain, 0.0))
        option.at_least(gain)
        return terms


def test_layer_discretization_is_independent_of_other_layers():
    model, grid = fd.CIR(0.1, 2, 0.1, 0.05), fd.FiniteDifference(15, 20)
    single, with_unused = (fd.price(RateFloor(count), model, method=grid).value for count in (0, 1))
    assert with_unused == pytest.approx(single, rel=1e-12)
