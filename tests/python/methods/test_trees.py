from itertools import pairwise

import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from fdprice.protocol import Dynamics, Factor, level, sqrt
from short_rates import generate_models, price_zero_bond

STOCK = fd.BlackScholes(100, 0.05, 0.25, 0.02)
CALL = fd.Vanilla("call", 103, 1)
PUT = fd.Vanilla("put", 100, 1, "american")
RULES = ["cox_ross_rubinstein", "jarrow_rudd"]

# The tables of Hull and White (1990), as printed.
CIR = fd.CIR(0.1, 0.4, 0.1, 0.06)
TWO_RATES = fd.BrennanSchwartz([0.06, 0.08, 0.10], 0.1, 0.1, 0.1, 0.03, 0.2, -0.4)
THREE_YEARS = fd.Bond(3, 100, 0.08, "continuous")
TABLE_1 = {
    5: [66.31, 63.53, 60.86, 58.30, 55.85],
    10: [40.92, 38.98, 37.14, 35.38, 33.71],
    15: [25.02, 23.82, 22.68, 21.59, 20.55],
    20: [15.28, 14.54, 13.85, 13.18, 12.55],
}
TABLE_2 = {
    0.5: [10.34, 6.09, 2.69, 0.47, 0.02],
    0.25: [10.36, 6.21, 2.46, 0.44, 0.01],
    0.1: [10.47, 6.13, 2.54, 0.45, 0.01],
    0.05: [10.51, 6.15, 2.54, 0.46, 0.01],
    0.025: [10.52, 6.14, 2.53, 0.45, 0.01],
    0.01: [10.52, 6.14, 2.53, 0.45, 0.01],
}
TABLE_3 = {
    0.2: [102.93, 98.02, 93.36],
    0.1: [102.93, 98.06, 93.43],
    1 / 15: [102.93, 98.07, 93.45],
    0.05: [102.93, 98.07, 93.46],
    0.04: [102.93, 98.08, 93.47],
}
TABLE_4 = {
    0.1: [3.17, 0.60, 0.015],
    1 / 15: [3.17, 0.60, 0.014],
    0.05: [3.17, 0.59, 0.014],
    0.04: [3.18, 0.59, 0.014],
}


def compute_value(method, contract, model):
    return fd.price(contract, model, method=method).value


def assert_within(actual, expected, tolerance):
    assert np.all(np.abs(actual - np.asarray(expected)) <= tolerance), (actual, expected)


@pytest.mark.parametrize("years", TABLE_1)
def test_lattice_matches_hull_white_table_1(years):
    model = CIR.replace(rate=[0.06, 0.08, 0.10, 0.12, 0.14])
    assert_within(
        compute_value(fd.Lattice(0.05, "simple"), fd.Bond(years), model), TABLE_1[years], 0.013
    )


@pytest.mark.parametrize("dt", TABLE_2)
def test_lattice_matches_hull_white_table_2(dt):
    calls = fd.BondOption(
        "call", [90, 95, 100, 105, 110], 5, fd.Bond(10, 100, 0.1, "continuous"), "american"
    )
    assert_within(compute_value(fd.Lattice(dt, "simple"), calls, CIR), TABLE_2[dt], 0.006)


@pytest.mark.parametrize("dt", TABLE_3)
def test_lattice_matches_hull_white_table_3(dt):
    assert_within(compute_value(fd.Lattice(dt), THREE_YEARS, TWO_RATES), TABLE_3[dt], 0.005)


@pytest.mark.parametrize("dt", TABLE_4)
def test_lattice_matches_hull_white_table_4(dt):
    calls = fd.BondOption("call", 98, 1, THREE_YEARS)
    assert_within(compute_value(fd.Lattice(dt), calls, TWO_RATES), TABLE_4[dt], [0.01, 0.01, 0.001])


def test_lattice_bonds_converge_on_random_models():
    for model in generate_models(6, 8):
        coarse, fine = (compute_value(fd.Lattice(dt), fd.Bond(7), model) for dt in (0.01, 0.005))
        assert_within(2 * fine - coarse, 100 * price_zero_bond(model, 7), 2e-3)


@pytest.mark.parametrize(
    ("contract", "formula"),
    [(CALL, analytic.black_scholes), (fd.Digital("call", 103, 1), analytic.digital)],
)
def test_smoothed_lattice_is_first_order(contract, formula):
    expected = formula("call", 103, 1, 100, 0.05, 0.25, 0.02)
    for dt in (0.02, 0.005, 0.001, 0.0002):
        assert (
            abs(compute_value(fd.Lattice(dt, smooth=True), contract, STOCK) - expected)
            < 0.3 * expected * dt
        )


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (PUT, STOCK),
        (PUT, STOCK.replace(spot=60)),
        (PUT.replace(exercise=[0.1, 0.10001, 0.77]), STOCK),
        (PUT, STOCK.replace(dividends=[fd.CashDividend(0.0001, 2), fd.CashDividend(0.613, 3)])),
        (PUT, STOCK.replace(dividends=[fd.CashDividend(0.613, 3)], escrowed=True)),
        (
            CALL.replace(exercise="american"),
            STOCK.replace(dividends=[fd.ProportionalDividend(1, 0.04)]),
        ),
        (
            fd.Vanilla("put", 6, 1),
            fd.BlackScholes(5, 0.03, 0.5, dividends=[fd.CashDividend(0.5, 6)]),
        ),
        (
            CALL,
            fd.BlackScholes(
                100, fd.ZeroCurve([0.3, 1], [0.05, 0.03]), fd.VolCurve([0.4, 1], [0.3, 0.2])
            ),
        ),
        (
            PUT,
            STOCK.replace(
                vol=fd.LocalVolTable([80, 105, 130], [0, 1], [[0.4, 0.2, 0.25], [0.3, 0.25, 0.2]])
            ),
        ),
        (fd.Barrier(CALL, upper=125), STOCK),
        (fd.Barrier(CALL, lower=92, knock="in", rebate=1), STOCK),
        (fd.Barrier(PUT, lower=85, upper=110), STOCK),
        (fd.Barrier(CALL, lower=101, rebate=3), STOCK),
        (fd.Barrier(CALL, lower=fd.Steps([0.5, 1], [85, None])), STOCK),
        (CALL.replace(strike=100), STOCK.replace(vol=0)),
        (PUT.replace(strike=105, expiry=0), STOCK),
    ],
)
def test_lattice_values_and_greeks_match_finite_differences(contract, model):
    grid = fd.price(contract, model, tol=1e-4)
    tree = fd.price(contract, model, method=fd.Lattice(2.5e-4))
    assert tree.value == pytest.approx(grid.value, abs=4e-3)
    assert tree.delta == pytest.approx(grid.delta, abs=1e-3)
    assert tree.gamma == pytest.approx(grid.gamma, abs=3e-4)
    assert tree.theta == pytest.approx(grid.theta, abs=0.02)


def test_two_factor_lattice_gives_greeks_per_factor():
    basket = fd.Basket("call", 100, 1, [0.58, 0.42])
    assets = fd.MultiAsset([100, 100], 0.045, [0.25, 0.35], -0.65, [0.05, 0.07])
    grid = fd.price(basket, assets, tol=1e-3)
    tree = fd.price(basket, assets, method=fd.Lattice(0.005, smooth=True))
    assert tree.value == pytest.approx(grid.value, abs=0.02)
    assert tree.theta == pytest.approx(grid.theta, abs=0.02)
    assert_within(tree.deltas, grid.deltas, 2e-3)
    assert_within(tree.gammas, grid.gammas, 2e-4)


@pytest.mark.parametrize(("correlation", "tolerance"), [(0.5, 0.02), (-0.95, 0.2)])
def test_lattice_supports_correlated_rate_near_zero(correlation, tolerance):
    model = fd.BlackScholes(100, fd.CIR(0.03, 0.2, 0.04, 0.3), 0.2, rate_correlation=correlation)
    call = fd.Vanilla("call", 100, 3)
    assert_within(
        compute_value(fd.Lattice(0.01), call, model),
        fd.price(call, model, tol=5e-3).value,
        tolerance,
    )


@pytest.mark.parametrize("rates", [CIR, fd.Vasicek(0.04, 0.3, 0.05, 0.02)])
def test_two_factor_lattice_is_first_order_with_barrier(rates):
    option, model = fd.Barrier(CALL, lower=90), STOCK.replace(rate=rates, rate_correlation=0.5)
    grid = fd.price(option, model, tol=1e-3)
    for dt in (0.016, 0.002):
        tree = fd.price(option, model, method=fd.Lattice(dt))
        assert tree.value == pytest.approx(grid.value, abs=20 * dt)
    assert tree.delta == pytest.approx(grid.delta, rel=0.01)


class ShiftedCIR(fd.Model):
    """CIR shifted down by 3%. Its volatility is not a power, so its transform is numerical."""

    def dynamics(self):
        rate = level(0)
        volatility = 0.06 * sqrt(np.maximum(rate + 0.03, 0.0))
        return Dynamics([Factor(0.07, 0.4 * (0.07 - rate), volatility)], rate)


def test_lattice_of_custom_model_matches_built_in_nodes():
    custom, built_in = (fd.Lattice(0.05).tree(fd.Bond(5), model) for model in (ShiftedCIR(), CIR))
    assert_within(custom[4].levels + 0.03, built_in[4].levels, 1e-6)
    assert_within(custom[4].probabilities, built_in[4].probabilities, 1e-4)
    assert custom[0].values == pytest.approx(built_in[0].values * np.exp(0.15), abs=1e-3)


def generate_trees():
    uniform = np.random.default_rng(7).uniform
    for rates in generate_models(8, 6):
        dt, rho = uniform(0.1, 0.45), uniform(-1, 1)
        yield dt, fd.Bond(4.1, 100, 0.05), rates
        yield (
            dt,
            fd.Bond(4),
            fd.CKLS(uniform(0, 0.1), 0.3, 0.04, uniform(0.05, 0.5), uniform(0.2, 1.5)),
        )
        yield (
            dt,
            PUT,
            STOCK.replace(vol=uniform(0.05, 1), dividends=[fd.CashDividend(0.4, uniform(0, 30))]),
        )
        yield dt, PUT, STOCK.replace(rate=rates, rate_correlation=rho)


def test_lattice_probabilities_are_nonnegative_and_sum_to_one():
    for dt, contract, model in generate_trees():
        slices = fd.Lattice(dt).tree(contract, model)
        assert slices[0].values == [compute_value(fd.Lattice(dt), contract, model)]
        for current, following in pairwise(slices):
            assert current.probabilities.shape == (
                len(current.values),
                3 ** current.levels.shape[1],
            )
            assert current.probabilities.min() >= 0
            assert_within(current.probabilities.sum(axis=1), 1, 1e-14)
            assert np.array_equal(np.unique(current.branches), np.arange(len(following.values)))


def test_lattice_matches_moments_and_is_bounded_by_mean_reversion():
    dt, kappa, sigma = 0.25, 0.5, 0.01
    slices = fd.Lattice(dt).tree(fd.Bond(10), fd.Vasicek(0.05, kappa, 0.05, sigma))
    # Branches first turn inward 1 / (2 kappa dt) nodes out, here on the fourth or the fifth.
    assert [len(time_slice.values) for time_slice in slices[:4]] == [1, 3, 5, 7]
    assert len(slices[8].values) == len(slices[-1].values) <= 11
    current, following = slices[20:22]
    assert_within(np.diff(current.rates), sigma * np.sqrt(3 * dt), 1e-15)
    increments = following.rates[current.branches] - current.levels
    means = (current.probabilities * increments).sum(axis=1)
    assert_within(means, kappa * (0.05 - current.rates) * dt, 1e-15)
    assert_within(
        (current.probabilities * increments**2).sum(axis=1) - means**2, sigma**2 * dt, 1e-17
    )
    expected = (current.probabilities * following.values[current.branches]).sum(axis=1)
    assert_within(current.values, np.exp(-current.rates * dt) * expected, 1e-12)


def test_two_factor_lattice_matches_covariance():
    root, following, *_ = fd.Lattice(0.1).tree(THREE_YEARS, TWO_RATES.replace(rate=0.08))
    logarithms = np.log(following.levels[root.branches[0]])
    covariance = np.cov(logarithms.T, aweights=root.probabilities[0], ddof=0)
    assert_within(covariance / 0.1, [[0.01, 0.2 * 0.003], [0.2 * 0.003, 0.0009]], 1e-12)


def test_lattice_shifts_branches_at_dividend():
    model = fd.BlackScholes(100, 0, 0.1, dividends=[fd.CashDividend(0.1, 20)])
    root, following, *_ = fd.Lattice(0.1).tree(CALL, model)
    assert following.levels.max() < 90
    assert root.probabilities[0] @ following.levels[root.branches[0], 0] == pytest.approx(
        80, abs=1e-3
    )


@pytest.mark.parametrize("rule", RULES)
def test_binomial_matches_textbook_recursion(rule):
    steps, dt = 30, 1 / 30
    drift, log_step = (0.03 - 0.25**2 / 2) * dt, 0.25 * np.sqrt(dt)
    up_probability, shift = (
        (0.5, drift) if rule == "jarrow_rudd" else (0.5 + drift / (2 * log_step), 0)
    )

    def compute_spots(step):
        return (
            100
            * np.exp(shift * step + log_step * np.arange(-step, step + 1, 2))
            * (0.95 if step >= 12 else 1)
        )

    values = np.maximum(compute_spots(steps) - 100, 0)
    for step in reversed(range(steps)):
        continuation = np.exp(-0.05 * dt) * (
            up_probability * values[1:] + (1 - up_probability) * values[:-1]
        )
        values = np.maximum(continuation, compute_spots(step) / (0.95 if step == 12 else 1) - 100)
    model = STOCK.replace(dividends=[fd.ProportionalDividend(0.4, 0.05)])
    call, method = fd.Vanilla("call", 100, 1, "american"), fd.Binomial(steps, rule)
    assert compute_value(method, call, model) == pytest.approx(values[0], abs=1e-12)
    assert_within(method.tree(call, model)[20].levels[:, 0], compute_spots(20), 1e-10)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "contract", [CALL, PUT, PUT.replace(exercise=[0.3, 0.61]), fd.Barrier(CALL, upper=130)]
)
def test_binomial_converges_to_finite_differences(rule, contract):
    grid, tree = (
        fd.price(contract, STOCK, method=method) for method in (None, fd.Binomial(3000, rule))
    )
    assert tree.value == pytest.approx(grid.value, abs=4e-3)
    assert tree.delta == pytest.approx(grid.delta, abs=3e-4)
    assert tree.gamma == pytest.approx(grid.gamma, abs=1e-4)
    assert tree.theta == pytest.approx(grid.theta, abs=0.02)


@pytest.mark.parametrize(
    ("method", "scheme"), [(fd.Lattice(0.01), "lattice"), (fd.Binomial(100), "binomial")]
)
def test_tree_batch_matches_single_prices_and_has_no_error_estimate(method, scheme):
    puts = PUT.replace(strike=np.arange(90, 110), expiry=np.linspace(0.5, 1, 20))
    serial, parallel = (
        fd.price(puts, STOCK, method=method, threads=n, greeks="vega") for n in (1, 2)
    )
    single = fd.price(PUT.replace(strike=109), STOCK, method=method, greeks="vega")
    assert np.array_equal(serial.value, parallel.value)
    assert (serial.value[-1], serial.vega[-1]) == (single.value, single.vega)
    assert (single.scheme, single.steps, single.converged) == (scheme, 100, False)
    assert np.isnan(single.error)


def test_lattice_baseline_kernel_matches_default(run_python):
    bond, model = THREE_YEARS.replace(calls=[fd.Window(1, 3, 99)]), TWO_RATES.replace(rate=0.08)
    program = f"from fdprice import *; print(price({bond}, {model}, method=Lattice(0.1)).value)"
    baseline = float(run_python(program, FDPRICE_INSTRUCTIONS="baseline"))
    assert baseline == pytest.approx(compute_value(fd.Lattice(0.1), bond, model), abs=1e-11)


@pytest.mark.parametrize(
    ("method", "contract", "model", "message"),
    [
        (fd.Lattice(2), fd.Bond(10), fd.Vasicek(0.03, 0.8, 0.05, 0.01), "dt must be at most 1.25"),
        (fd.Lattice(1e-9), fd.Bond(10), CIR, "dt must be at least"),
        (fd.Lattice(1e-5), THREE_YEARS, TWO_RATES, "too large: lengthen dt"),
        (fd.Lattice(5, "simple"), fd.Bond(10), fd.Vasicek(-0.3, 0, 0, 0.01), "simple discounting"),
        (fd.Lattice(0.25), fd.Barrier(CALL, lower=95, upper=105), STOCK, "between the barriers"),
        (
            fd.Lattice(0.1),
            fd.Asian("call", 100, 1, [0.5, 1]),
            STOCK,
            "depends on the path.*FiniteDifference",
        ),
        (
            fd.Lattice(0.1),
            CALL,
            fd.Heston(100, 0, 0.04, 1, 0.04, 0.3, 0),
            "Heston: use FiniteDifference",
        ),
        (
            fd.Lattice(0.1),
            fd.Basket("call", 100, 1, [1] * 3),
            fd.MultiAsset([30] * 3, 0, [0.2] * 3, np.eye(3)),
            "three factors",
        ),
        (fd.Lattice(0.1), CALL, fd.Merton(100, 0, 0.2, 1, 0, 0.1), "jumps: use FiniteDifference"),
        (fd.Binomial(10), fd.Bond(10), CIR, "constant volatility.*Lattice"),
        (
            fd.Binomial(10),
            CALL,
            STOCK.replace(dividends=[fd.CashDividend(0.5, 1)]),
            "proportional dividends",
        ),
        (fd.Binomial(4), CALL, STOCK.replace(vol=0.01), "steps must be at least 9 "),
    ],
)
def test_tree_rejects_unsupported_problem_and_names_alternative(method, contract, model, message):
    with pytest.raises(ValueError, match=message):
        compute_value(method, contract, model)


def test_tree_methods_reject_invalid_arguments():
    with pytest.raises(ValueError, match="dt must be positive"):
        fd.Lattice(0)
    with pytest.raises(ValueError, match="Did you mean 'simple'"):
        fd.Lattice(0.1, "simpel")
    with pytest.raises(ValueError, match="steps must be from 1"):
        fd.Binomial(0)
    with pytest.raises(ValueError, match="tree needs a single contract"):
        fd.Lattice(0.1).tree(THREE_YEARS, TWO_RATES)
