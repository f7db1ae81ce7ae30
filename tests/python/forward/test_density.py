"""The risk-neutral density sums to one, preserves the forward, and matches backward prices."""

import functools
import math
from datetime import date

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.04, 0.25, 0.01)
HESTON = fd.Heston(100, 0.04, 0.04, 1.5, 0.05, 0.7, -0.7, dividend_yield=0.01)
CASH = [fd.CashDividend(0.3, 2.0)]
SKEW = fd.LocalVol(lambda s, t: 0.15 + 0.15 / (1 + (s / 95) ** 6))


def test_density_under_black_scholes_is_lognormal_within_error():
    for density in fd.density(STOCK, [0.001, 0.1, 2]):
        std_dev = 0.25 * math.sqrt(density.time)
        z = (np.log(density.spots / 100) - 0.03 * density.time) / std_dev + std_dev / 2
        pdf = np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * std_dev * density.spots)
        cdf = np.array([math.erfc(-x / math.sqrt(2)) / 2 for x in z])
        assert density.converged
        assert np.abs(density.cdf - cdf).max() <= 1.1 * density.error
        assert density.pdf == pytest.approx(pdf, abs=2e-3 * pdf.max())


@pytest.mark.parametrize(
    "model",
    [
        STOCK.replace(vol=SKEW),
        STOCK.replace(dividends=CASH),
        STOCK.replace(dividends=CASH, escrowed=True),
        HESTON.replace(dividends=CASH),
        fd.Merton(100, 0.04, 0.2, 0.5, -0.1, 0.15, dividend_yield=0.01),
    ],
)
def test_density_sums_to_one_and_preserves_forward(model):
    for density in fd.density(model, [0.25, 1], tol=1e-3, threads=1):
        paid = sum(
            d.amount * math.exp(-0.03 * d.time) for d in model.dividends if d.time < density.time
        )
        assert density.probabilities.sum() == pytest.approx(1, abs=1e-12)
        assert density.discount == pytest.approx(math.exp(-0.04 * density.time), abs=1e-7)
        # Escrowed dividends grow at the rate, and the spot at the rate minus the yield.
        tolerance = 1e-2 if model.escrowed else 1e-3
        assert density.mean == pytest.approx(
            (100 - paid) * math.exp(0.03 * density.time), abs=tolerance
        )
        assert density.marginal.min() > -1e-5


@pytest.mark.parametrize(
    ("model", "nodes"), [(STOCK.replace(dividends=CASH), 61), (HESTON, (41, 21))]
)
def test_density_matches_backward_price_on_fixed_grid(model, nodes):
    axes = [
        fd.transforms.Axis(
            lower=20, upper=400, concentrations=[fd.transforms.Concentration(100, 10)]
        ),
        fd.transforms.Axis(upper=1, concentrations=[]),
    ][: np.size(nodes)]
    grid = fd.FiniteDifference(nodes, 20, payoff="sampled", axes=axes)
    (density,) = fd.density(model, 1, method=grid)
    value = density.discount * density.marginal @ np.maximum(105 - density.spots, 0)
    assert value == pytest.approx(
        fd.price(fd.Vanilla("put", 105, 1), model, method=grid).value, abs=1e-11
    )
    assert math.isnan(density.error)


def test_density_of_variance_reverts_to_mean():
    (density,) = fd.density(HESTON, 1, tol=1e-3, threads=1)
    assert density.factors == ("spot", "variance")
    mean = density.probabilities.sum(axis=0) @ density.axes[1]
    assert mean == pytest.approx(0.05 - 0.01 * math.exp(-1.5), rel=1e-3)


def test_density_mean_of_short_rate_equals_forward_rate():
    (density,) = fd.density(fd.HullWhite(fd.ZeroCurve([1, 10], [0.03, 0.039]), 0.05, 0.01), 5)
    assert density.factors == ("short rate",)
    assert density.discount == pytest.approx(math.exp(-0.03 - 4 * 0.04), abs=1e-6)
    assert density.mean == pytest.approx(0.04, abs=1e-6)


def test_density_preserves_order_of_times_and_accepts_dates():
    days = [date(2027, 1, 2), date(2026, 3, 16), date(2027, 1, 2)]
    densities = fd.density(STOCK, days, as_of=date(2026, 1, 2))
    assert [density.time for density in densities] == [1, 0.2, 1]
    assert len(densities[0].table().to_pandas()) == len(densities[0].spots)


def test_density_reports_unreachable_tolerance():
    with pytest.warns(fd.ConvergenceWarning, match="tol was not met"):
        (density,) = fd.density(STOCK, 1, tol=1e-9, method=fd.FiniteDifference(max_work=1e5))
    assert not density.converged


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"times": 0}, "times"),
        ({"times": []}, "times"),
        ({"times": [[1, 2]]}, "times"),
        ({"times": [1, math.nan]}, "times"),
        ({"times": date(2030, 1, 1)}, "as_of"),
        ({"tol": 0}, "tol"),
        ({"model": STOCK.replace(vol=[0.2, 0.3])}, "model"),
        ({"model": None}, "model"),
        ({"method": fd.FiniteDifference(scheme="explicit")}, "method"),
        ({"method": fd.Binomial(10)}, "method"),
    ],
)
def test_density_rejects_invalid_arguments(arguments, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name}"):
        fd.density(**{"model": STOCK, "times": 1, **arguments})


def test_plot_density_draws_curve_per_time():
    densities = fd.density(STOCK, [0.25, 1])
    panel = fd.plot.density(densities).axes[0]
    for line, density in zip(panel.lines, densities, strict=True):
        spots, pdf = line.get_data()
        assert np.interp(spots, density.spots, density.pdf) == pytest.approx(pdf)
        assert np.sum(np.diff(spots) * pdf[1:]) == pytest.approx(1, abs=0.02)
    assert panel.get_xlabel() == "spot"
    plt.close("all")


@pytest.mark.parametrize(("hazard", "expiry"), [(0.1, 0.5), (0.03, 5), (0, 1)])
def test_density_under_default_matches_mertons_formula(hazard, expiry):
    (density,) = fd.density(fd.JumpToDefault(STOCK, hazard), expiry, threads=1)
    call = fd.analytic.black_scholes("call", 80, expiry, 100, 0.04 + hazard, 0.25, 0.01)
    expected = call - 100 * math.exp(-0.01 * expiry) + 80 * math.exp(-0.04 * expiry)
    put = density.discount * density.marginal @ np.maximum(80 - density.spots, 0)
    assert put == pytest.approx(expected, abs=5e-3)
    assert density.mean == pytest.approx(100 * math.exp(0.03 * expiry), abs=1e-3)
    assert density.default_probability == pytest.approx(-math.expm1(-hazard * expiry), abs=1e-5)
    assert (density.spots[0], density.pdf[0]) == pytest.approx((0, 0), abs=1e-15)
    assert density.cdf[0] == pytest.approx(density.default_probability)


@pytest.mark.parametrize(
    "model",
    [
        fd.JumpToDefault(STOCK, lambda spots: 0.05 * (spots / 100) ** -1.2),
        fd.JumpToDefault(STOCK, fd.LocalVolTable([60, 120], [0], [[0.5, 0.02]])),
        fd.JumpToDefault(STOCK.replace(dividends=CASH), fd.Steps([0.5, 1], [0.02, 0.2])),
        fd.JumpToDefault(STOCK, 0.1, stock_loss=0),
        fd.JumpToDefault(fd.CEV(100, 0.04, 6, 0.5), 0.1),
        fd.JumpToDefault(HESTON, 0.1),
    ],
)
def test_density_under_default_matches_digital_prices(model):
    (density,) = fd.density(model, 1, tol=1e-3, threads=1)
    strikes = density.spots[np.searchsorted(density.spots, [60, 100, 130])]
    digitals = fd.price(fd.Digital("put", strikes, 1), model, tol=1e-4, threads=1)
    actual = density.discount * np.interp(strikes, density.spots, density.cdf)
    assert actual == pytest.approx(digitals.value, abs=density.error + 1e-4)
    assert density.probabilities.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        fd.JumpToDefault(STOCK, 0.1, stock_loss=0.5),
        fd.JumpToDefault(HESTON, lambda spots: 5 / (1 + spots)),
    ],
)
def test_density_rejects_unsupported_default(model):
    with pytest.raises(ValueError, match=r"^model must .* default"):
        fd.density(model, 1, tol=1e-2)


@pytest.mark.parametrize(
    "model",
    [
        fd.HullWhite(fd.ZeroCurve([1, 10], [0.03, 0.039]), 0.05, 0.01),
        fd.BlackKarasinski(fd.ZeroCurve([1, 10], [0.03, 0.039]), 0.05, 0.2),
        fd.G2(0.04, 0.05, 0.01, 0.5, 0.008, -0.5),
        fd.Vasicek(0.03, 0.3, 0.05, 0.01),
        fd.BlackScholes(100, fd.HullWhite(0.04, 0.05, 0.01), 0.2),
    ],
)
def test_density_shares_its_axes_with_solution(model):
    """The discounted mean of a later slice of the solution is today's value."""
    result = fd.price(fd.Bond(5), model, tol=1e-4, greeks=["rho"], solution=True, threads=1)
    time_slice = min(result.solution.slices, key=lambda time_slice: abs(time_slice.time - 2.5))
    (density,) = fd.density(model, time_slice.time, tol=3e-3, threads=1)
    values = time_slice.values
    for axis, (nodes, levels) in enumerate(zip(time_slice.axes, density.axes, strict=True)):
        interpolate = functools.partial(np.interp, levels, nodes)
        values = np.apply_along_axis(interpolate, axis, values)
    mean = np.sum(density.probabilities * values)
    assert density.factors == time_slice.factors
    assert density.discount * mean == pytest.approx(result.value, abs=0.05)
