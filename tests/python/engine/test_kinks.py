"""Kinks, jumps and steep volatilities that no grid resolves unless it is planned for them."""

import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic
from regressions import list_cases, load_case
from sampling import Ssvi

LIMITED_WORK = fd.FiniteDifference(max_work=2e6)


@pytest.mark.parametrize("tol", [5e-3, 4e-4])
@pytest.mark.parametrize(("time", "amount"), [(0.002, 3), (0.5, 0.1), (0.5, 8), (0.998, 0.7)])
@pytest.mark.parametrize(
    "contract",
    [fd.NoTouch(1, lower=85, cash=100), fd.Barrier(fd.Vanilla("put", 94, 1), lower=70.5)],
)
def test_barrier_resolves_kink_shifted_by_dividend(contract, time, amount, tol):
    model = fd.BlackScholes(100, 0.07, 0.21, 0.03, [fd.CashDividend(time, amount)])
    check_price(
        contract,
        model,
        quadrature.price_dividend_barrier(contract, model),
        tol,
        method=LIMITED_WORK,
    )


def test_grid_has_node_at_barrier_plus_dividend():
    dividends = [fd.CashDividend(0.3, 1.7), fd.ProportionalDividend(0.6, 0.2)]
    result = fd.price(
        fd.NoTouch(1, lower=72), fd.BlackScholes(100, 0, 0.3, 0, dividends), solution=True
    )
    for level in (73.7, 90):
        assert np.min(np.abs(result.solution.spots - level)) < 1e-9


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_american_knock_out_with_dividend_at_zero_rate_matches_quadrature(tol):
    """A put is then exercised only just before it would be knocked out, or at expiry.

    That is on the barrier, for strike less barrier, or before a dividend that would cross it.
    """
    strike, lower, time, amount, vol = 100, 80, 0.4, 2.5, 0.3

    def price_without_dividend(spots, remaining):
        terms = {"lower": lower, "rebate": strike - lower}
        return analytic.barrier("put", strike, remaining, spots, 0, vol, **terms)

    log_barrier, std_dev = np.log(lower / 100), vol * time**0.5
    x, weights = quadrature.build_gauss_rule([log_barrier, np.log((lower + amount) / 100), 2], 0.02)
    spots = 100 * np.exp(x)
    survival_weights = weights * quadrature.compute_normal_density(x, -(std_dev**2) / 2, std_dev)
    survival_weights *= -np.expm1(2 * log_barrier * (x - log_barrier) / std_dev**2)
    continuation = price_without_dividend(np.maximum(spots - amount, lower), 1 - time)
    values_before = np.where(spots > lower + amount, continuation, strike - spots)
    expected = survival_weights @ values_before + (1 - survival_weights.sum()) * (strike - lower)

    option = fd.Barrier(fd.Vanilla("put", strike, 1, "american"), lower=lower)
    check_price(
        option, fd.BlackScholes(100, 0, vol, 0, [fd.CashDividend(time, amount)]), expected, tol
    )


@pytest.mark.parametrize("tol", [3e-3, 3e-4])
def test_digital_put_with_dividend_at_expiry_shifts_strike(tol):
    model = fd.BlackScholes(100, 0.09, 1.04, 0.03, [fd.CashDividend(0.15, 4.2)])
    expected = 100 * analytic.digital("put", 110.2, 0.15, 100, 0.09, 1.04, 0.03)
    check_price(fd.Digital("put", 106, 0.15, 100), model, expected, tol, method=LIMITED_WORK)


def price_by_reference_grid(table, kind, strike, expiry):
    """Crank-Nicolson at zero rates, with a node on every table column, extrapolated once."""
    linalg = pytest.importorskip("scipy.linalg")

    def solve_grid(cell, steps):
        spots = np.arange(0, 400 + cell / 2, cell)
        weight = (np.interp(spots, table.spots, table.vols[0]) * spots / cell) ** 2 / 2
        weight[-1] = 0
        values = np.maximum((spots - strike) * (1 if kind == "call" else -1), 0)
        for length in np.diff(np.linspace(0, 1, steps + 1) ** 3) * expiry:
            half = weight * length / 2
            bands = np.array([np.roll(-half, 1), 1 + 2 * half, np.roll(-half, -1)])
            values = 2 * linalg.solve_banded((1, 1), bands, values) - values
        return values[round(100 / cell)]

    return (4 * solve_grid(0.125, 400) - solve_grid(0.25, 200)) / 3


LEVELS = np.arange(80.0, 121)
TABLES = {
    "kinks": ([60, 80, 90, 100, 105, 115, 140], [0.75, 0.54, 0.42, 0.3, 0.18, 0.18, 0.3]),
    "outlier column": (LEVELS, np.where(LEVELS == 104, 0.6, 0.25)),
    "noise": (LEVELS, 0.25 * np.exp(0.15 * np.random.default_rng(0).normal(size=41))),
}


@pytest.mark.parametrize("name", TABLES)
def test_nonsmooth_vol_table_meets_tolerance(name):
    spots, vols = TABLES[name]
    table = fd.LocalVolTable(spots, [1], [vols])
    expected = price_by_reference_grid(table, "put", 115, 1 / 3)
    for tol in (1e-2, 1e-3, 1e-4):
        check_price(fd.Vanilla("put", 115, 1 / 3), fd.BlackScholes(100, 0, table), expected, tol)


def test_smooth_vol_table_needs_no_extra_nodes():
    def compute_vol(spots, t):
        return 0.16 + 0.2 / (1 + (spots / 90) ** 5)

    spots, put = np.geomspace(25, 300, 400), fd.Vanilla("put", 100, 1)
    table, function = (
        fd.LocalVolTable(spots, [1], [compute_vol(spots, 0)]),
        fd.LocalVol(compute_vol),
    )
    by_table, by_function = (
        fd.price(put, fd.BlackScholes(100, 0.04, v)) for v in (table, function)
    )
    assert by_table.nodes == by_function.nodes


@pytest.mark.parametrize(("strike", "expiry"), [(100, 1), (70, 3), (101, 0.01)])
def test_ssvi_local_vol_reproduces_implied_vol(strike, expiry):
    surface = Ssvi(0.02, 0.2, -0.6, 1)
    vol = surface.compute_implied_vol(strike, expiry)
    expected = analytic.black_scholes("put", strike, expiry, 100, 0.03, vol, 0.01)
    model = fd.BlackScholes(100, 0.03, fd.LocalVol(surface), 0.01)
    check_price(fd.Vanilla("put", strike, expiry), model, expected, 1e-3, method=LIMITED_WORK)


@pytest.mark.parametrize(("vol", "strike"), [(0.8, 200), (1.3, 100)])
def test_asian_converges_at_high_vol(vol, strike):
    model, dates = fd.BlackScholes(100, 0.04, vol), space_dates(20, 5)
    expected = quadrature.price_asian("call", strike, model, dates)
    check_price(fd.Asian("call", strike, 5, dates), model, expected, 1e-3)


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_convertible_with_single_call_date_matches_quadrature(tol):
    """With no yield, it is never converted early, so holding it is a bond and a call."""
    x, weights = quadrature.build_gauss_rule([-3, 3], 0.002)
    spots = 100 * np.exp(x)
    continuation = 100 * np.exp(-0.04 * 2) + 0.9 * analytic.black_scholes(
        "call", 100 / 0.9, 2, spots, 0.04, 0.3
    )
    density = quadrature.compute_normal_density(x, 0.04 - 0.3**2 / 2, 0.3)
    expected = (
        np.exp(-0.04) * (weights * density) @ np.minimum(continuation, np.maximum(104, 0.9 * spots))
    )
    bond = fd.Bond(3, calls=[fd.Window(1, 1, 104)])
    result = check_price(fd.Convertible(bond, 0.9), fd.BlackScholes(100, 0.04, 0.3), expected, tol)
    assert abs(result.value - expected) <= result.error


@pytest.mark.parametrize(
    ("model", "option", "tol"),
    [
        # Nearly constant jump size, an expiry of a day, and a strike at the post-jump spot.
        (fd.Merton(100, 0.03, 0.0591, 3.01, -0.1559, 0.0022), ("call", 85.43, 0.0039), 2e-5),
        # Jumps far shorter than the cells of this wide grid.
        (fd.Merton(100, 0.03, 0.777, 1.28, -0.185, 0.04), ("call", 14.35, 13.98), 6e-4),
        (fd.Merton(100, 0.04, 0.41, 0.94, -0.2554, 0.011), ("put", 26.5, 13.02), 3e-3),
    ],
)
def test_narrow_jump_distribution_meets_tolerance(model, option, tol):
    parameters = (model.vol, model.intensity, model.jump_mean, model.jump_vol)
    expected = analytic.fourier(
        *option, 100, model.rate, analytic.merton_characteristic(*parameters)
    )
    check_price(fd.Vanilla(*option), model, expected, tol)


def test_variance_gamma_near_diffusion_limit_meets_tolerance():
    option, parameters = ("put", 96.45, 0.433), (0.6, 0.0022, -0.229)
    expected = analytic.fourier(
        *option, 100, 0.03, analytic.variance_gamma_characteristic(*parameters)
    )
    check_price(fd.Vanilla(*option), fd.VarianceGamma(100, 0.03, *parameters), expected, 2.5e-3)


@pytest.mark.parametrize("amount", [0.37, 2.9, 11.3])
def test_digital_call_value_and_risk_shift_by_dividend_at_expiry(amount):
    model = fd.BlackScholes(100, 0.03, 0.25, dividends=[fd.CashDividend(1, amount)])
    digital = fd.Digital("call", 97, 1, 100)

    def compute_reference(dividend):
        return 100 * analytic.digital("call", 97 + dividend, 1, 100, 0.03, 0.25)

    result = fd.price(digital, model, tol=1e-5)
    assert abs(result.value - compute_reference(amount)) <= result.error
    assert result.nodes[0] < 1500
    slope = (compute_reference(amount + 1e-3) - compute_reference(amount - 1e-3)) / 2e-3
    assert fd.risk(digital, model)["dividends"] == pytest.approx([slope], rel=1e-3)


def test_barrier_observed_on_dividend_date_is_within_error():
    option, dates = fd.Vanilla("put", 110, 1), [0.25, 0.5, 0.75, 1]
    dividends = [fd.ProportionalDividend(time, 0.069) for time in (0.5, 1)]
    model = fd.BlackScholes(100, 0.01, 0.45, dividends=dividends)
    expected = quadrature.price_parisian(option, model, dates, 1, lower=70)[0]
    barrier = fd.Barrier(option, lower=70, monitoring=dates)
    result = fd.price(barrier, model, tol=np.geomspace(1e-4, 1e-2, 15))
    assert (np.abs(result.value - expected) <= result.error).all()


@pytest.mark.parametrize("strike", [98.655, 98.67, 98.75])
def test_discrete_barrier_resolves_strike_in_same_cell(strike):
    model, option = fd.BlackScholes(100, 0.03, 0.09, 0.045), fd.Vanilla("call", strike, 0.1)
    levels = {"lower": 98.64, "upper": 101.6}
    expected = quadrature.price_parisian(option, model, [0.1], 1, **levels)[0]
    result = fd.price(fd.Barrier(option, monitoring=[0.1], **levels), model, tol=2e-4)
    assert abs(result.value - expected) <= min(result.error, 2e-5)


@pytest.mark.parametrize(
    "name", ["barrier_chance_agreement", *list_cases("convertible_chance_agreement")]
)
def test_error_estimate_holds_when_first_grids_agree_by_chance(name):
    contract, model, tol, expected = load_case(name)
    if expected is None:
        expected = fd.price(contract, model, tol=tol / 30).value
    result = fd.price(contract, model, tol=tol)
    assert abs(result.value - expected) <= result.error <= tol


def test_error_estimate_holds_with_forward_rate_spike():
    """On coarse grids the upwinding error of the spike cancels the other errors."""
    contract, model, tol, _ = load_case("convertible_forward_rate_spike")
    check_price(contract, model, fd.price(contract, model, tol=tol / 30).value, tol)


def test_floating_asian_resolves_kink_at_small_sums():
    """With two fixings this is half a forward-starting put.

    The dividend is negligible, but prevents the change of numeraire.
    """
    model = fd.BlackScholes(100, 0.03, 0.9, dividends=[fd.CashDividend(1, 1e-7)])
    expected = analytic.black_scholes("put", 100, 6, 100, 0.03, 0.9) / 2
    method = fd.FiniteDifference(max_work=5e7)
    check_price(fd.Asian("put", None, 12, [6, 12]), model, expected, 0.03, method=method)
