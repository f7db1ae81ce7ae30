"""A value is within `tol`, or a warning says that it is not."""

import numpy as np
import pytest

import exact_prices
import fdprice as fd
from families import check_price_or_warning
from fdprice import analytic
from regressions import list_cases, load_case

PUT = fd.Vanilla("put", 100, 1, "american")
STOCK = fd.BlackScholes(100, 0.03, 0.15)


def generate_extreme_options(count):
    """From an hour to thirty years, and from almost no volatility to 300%."""
    rng = np.random.default_rng(1)
    expiry, vol = np.exp(rng.uniform(np.log([1e-4, 1e-3]), np.log([30, 3]), (count, 2))).T
    rate, dividend_yield = rng.uniform(-0.03, 0.15, (2, count))
    distance = (rate - dividend_yield) * expiry + rng.normal(size=count) * vol * np.sqrt(expiry)
    strike = 100 * np.exp(np.clip(distance, -3, 3))
    return (rng.choice(["call", "put"], count), strike, expiry), (100, rate, vol, dividend_yield)


@pytest.mark.parametrize("relative_tol", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize(
    ("contract", "formula", "scale"),
    [(fd.Vanilla, analytic.black_scholes, 100), (fd.Digital, analytic.digital, 10)],
    ids=["vanilla", "digital"],
)
def test_extreme_europeans_meet_tolerance(contract, formula, scale, relative_tol):
    option, market = generate_extreme_options(300)
    tol = relative_tol * scale
    result = fd.price(contract(*option), fd.BlackScholes(*market), tol=tol)
    actual_error = np.abs(result.value - formula(*option, *market))
    assert result.converged.all()
    assert (result.error <= tol).all()
    assert np.mean(actual_error <= tol) >= 0.99
    assert actual_error.max() <= 3 * tol
    assert np.mean(actual_error <= result.error) >= 0.95


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_default_tolerance_scales_with_currency_unit(unit):
    result = fd.price(PUT.replace(strike=100 * unit), STOCK.replace(spot=100 * unit))
    assert result.error <= 1e-3 * unit
    reference = fd.price(PUT, STOCK)
    assert (result.nodes, result.steps) == (reference.nodes, reference.steps)
    assert result.value / unit == pytest.approx(reference.value, abs=1e-2 * 1e-3)  # float rounds
    tols = [{"value": 1e-3 * scale, "delta": 1.0} for scale in (unit, 1)]  # these select double
    scaled = fd.price(PUT.replace(strike=100 * unit), STOCK.replace(spot=100 * unit), tol=tols[0])
    assert scaled.value / unit == pytest.approx(fd.price(PUT, STOCK, tol=tols[1]).value, rel=1e-9)


def test_refinement_follows_tolerance_of_each_row():
    tols = np.array([1e-2, 1e-4, 1e-6])
    result = fd.price(PUT, STOCK, tol=tols)
    assert (result.error <= tols).all()
    assert (np.diff(result.nodes[0]) > 0).all()


def test_max_work_returns_best_value_with_warning():
    with pytest.warns(fd.ConvergenceWarning, match="max_work"):
        result = fd.price(PUT, STOCK, tol=1e-9, method=fd.FiniteDifference(max_work=1e5))
    assert not result.converged
    assert abs(result.value - 4.8206438) < result.error < 1e-3


def test_max_work_coarsens_initial_grids():
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.price(PUT, STOCK, tol=1e-9, method=fd.FiniteDifference(max_work=2000))
    assert result.nodes[0] * result.steps <= 2000
    assert abs(result.value - 4.8206438) < result.error < 1e-2


def test_max_work_below_coarsest_grid_is_rejected():
    dates = np.linspace(0.001, 1, 1000)
    option = fd.Parisian(fd.Vanilla("call", 100, 1), upper=120, monitoring=dates, window=200)
    with pytest.raises(ValueError, match=r"max_work must be at least \S+ for row 0"):
        fd.price(option, STOCK, method=fd.FiniteDifference(max_work=1e6))


def test_refinement_stops_at_best_grid_when_error_grows():
    """Above 150 nodes the volatility is perturbed, by an amount that grows with the node count."""

    def compute_vol(spots, t):
        return np.full_like(spots, 0.15 + (spots.size > 150) * 1e-6 * spots.size**2)

    option, model = PUT.replace(exercise="european"), STOCK.replace(vol=fd.LocalVol(compute_vol))
    method = fd.FiniteDifference(max_work=1e7)
    expected = analytic.black_scholes("put", 100, 1, 100, 0.03, 0.15)
    result = check_price_or_warning(option, model, expected, 1e-4, method=method)
    assert result.nodes[0] <= 150
    assert abs(result.value - expected) < result.error


def test_tolerance_below_rounding_error_is_not_converged():
    with pytest.warns(fd.ConvergenceWarning, match="1 of 2 options") as caught:
        result = fd.price(fd.Vanilla("call", 0, 1), STOCK.replace(rate=0), tol=[1e-3, 1e-16])
    assert result.converged.tolist() == [True, False]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_price_at_zero_expiry_equals_payoff(exercise):
    result = fd.price(fd.Vanilla("put", [95, 100, 105], 0, exercise), STOCK)
    assert result.value == pytest.approx([0, 0, 5], abs=1e-12)
    assert result.converged.all()


@pytest.mark.parametrize("strike", [0, 90, 100 * np.exp(0.03), 120])
def test_price_at_zero_vol_is_deterministic(strike):
    value = fd.price(fd.Vanilla("call", strike, 1), STOCK.replace(vol=0), tol=1e-5).value
    assert value == pytest.approx(max(100 - strike * np.exp(-0.03), 0), abs=1e-5)


def test_far_out_of_the_money_price_is_nonnegative():
    result = fd.price(fd.Vanilla("call", np.linspace(130, 400, 200), 1), STOCK, tol=1e-2)
    assert result.value.min() >= 0


def test_error_estimate_holds_when_extrapolations_agree_by_chance():
    curve = fd.ZeroCurve(
        [0.03195, 0.03899, 0.05343, 0.157], [-0.01654, -0.01392, -0.01596, -0.00571]
    )
    result = fd.price(fd.Bond(27.07), fd.HullWhite(curve, 0.3929, 0.006846), tol=7.5e-4)
    assert abs(result.value - 100 * curve.discount(27.07)) <= result.error <= 7.5e-4


@pytest.mark.parametrize("name", list_cases("shout"))
def test_shout_is_within_error_estimate(name):
    case = load_case(name)
    result = fd.price(case.contract, case.model, tol=case.tol)
    assert abs(result.value - case.expected) <= result.error


def test_domain_widens_for_power_law_tail():
    option, market = ("put", 788.2732, 4.154), (100, 0.09683, 1.684, 0.8563, 0.322)
    result = fd.price(fd.Vanilla(*option), fd.SABR(*market, 0), tol=1e-3)
    assert result.converged
    assert result.value == pytest.approx(exact_prices.price_sabr(*option, *market), abs=1e-3)


def test_far_from_the_money_asian_converges():
    case = load_case("asian_far_from_the_money")
    method = fd.FiniteDifference(max_work=2e7)
    result = fd.price(case.contract, case.model, tol=case.tol, method=method)
    assert result.converged
    assert result.value == pytest.approx(case.expected, abs=case.tol)


@pytest.mark.parametrize("nodes", [16, 31, 61])
@pytest.mark.parametrize("fixings", [12, 250])
def test_lookback_is_stable_on_coarse_wide_grid(nodes, fixings):
    lookback = fd.Lookback("put", None, 4, np.linspace(0, 4, fixings + 1)[1:])
    stock = fd.BlackScholes(100, 0.03, 1.2)
    by_numeraire = fd.price(lookback, stock, tol=0.1).value
    method = fd.FiniteDifference(nodes=nodes, steps=fixings, transform="none")
    assert fd.price(lookback, stock, method=method).value == pytest.approx(by_numeraire, rel=0.5)


def test_long_lookback_without_transform_matches_numeraire_value():
    lookback = fd.Lookback("call", 100, 17, np.linspace(0, 17, 13)[1:])
    stock = fd.BlackScholes(100, 0.09, 0.62)
    result = fd.price(lookback, stock, tol=0.1, method=fd.FiniteDifference(transform="none"))
    assert abs(result.value - fd.price(lookback, stock).value) <= result.error <= 0.1


@pytest.mark.parametrize("name", list_cases("kou"))
def test_kou_with_extreme_jumps_is_within_error_estimate(name):
    """Many jumps over many years, or small jumps across a sharp kink."""
    case = load_case(name)
    result = fd.price(case.contract, case.model, tol=case.tol)
    assert abs(result.value - case.expected) <= result.error <= case.tol


def test_domain_covers_pre_default_drift():
    case = load_case("pre_default_drift")
    result = fd.price(case.contract, case.model, tol=case.tol)
    assert abs(result.value - case.expected) <= result.error <= case.tol


def test_asian_with_skewed_average_converges():
    model = fd.BlackScholes(100, -0.01, 0.9, dividends=[fd.CashDividend(3.6, 1e-9)])
    option = fd.Asian("put", 30, 8, "continuous")
    reduced = fd.price(option, model.replace(dividends=()), tol=1e-3)
    assert fd.price(option, model, tol=0.01).value == pytest.approx(reduced.value, abs=0.011)


@pytest.mark.parametrize("name", list_cases("asian_vanishing_vol"))
def test_asian_is_within_error_estimate_where_ratio_vol_vanishes(name):
    case, method = load_case(name), fd.FiniteDifference(max_work=2e7)
    result = fd.price(case.contract, case.model, tol=0.05, method=method)
    assert abs(result.value - case.expected) <= result.error <= 0.05


def test_upwinded_grids_that_agree_by_chance_are_not_trusted():
    """The reference is from grids with forty times the work. The upwinded ones agree on 53.35."""
    contract, model, tol, _ = load_case("upwinded_jumps")
    check_price_or_warning(contract, model, 53.57, tol, method=fd.FiniteDifference(max_work=4e7))


@pytest.mark.parametrize(
    ("option", "vol", "jumps"),
    [
        (("put", 138.9655, 0.327), 0.3985, (0.8181, -0.3009, 0.04242)),
        (("put", 138.4582, 1.682), 0.1796, (0.141, -0.3116, 0.02394)),
        (("put", 65.8574, 2.603), 0.2226, (1.107, -0.3588, 0.1851)),
    ],
)
def test_narrow_jumps_meet_tolerance(option, vol, jumps):
    expected = analytic.fourier(*option, 100, 0.03, analytic.merton_characteristic(vol, *jumps))
    tols = np.geomspace(1e-3, 1e-2, 12)
    result = fd.price(fd.Vanilla(*option), fd.Merton(100, 0.03, vol, *jumps), tol=tols)
    assert (np.abs(result.value - expected) <= tols).all()


@pytest.mark.parametrize("tol", [3e-3, 9e-4])
def test_sabr_error_estimate_includes_truncation_error(tol):
    option, market = ("call", 12.92848, 18.77), (100, 0.03558, 0.7217, 0.8932, 0.18)
    result = fd.price(fd.Vanilla(*option), fd.SABR(*market, 0), tol=tol)
    assert abs(result.value - exact_prices.price_sabr(*option, *market)) <= result.error


def test_refinement_continues_when_early_estimates_rise():
    option, variance = ("put", 93, 4.078), (0.004465, 0.3157, 0.004364, 1.302, 0.2193)
    expected = analytic.fourier(
        *option, 100, 0.012, analytic.heston_characteristic(*variance), 0.043
    )
    model = fd.Heston(100, 0.012, *variance, dividend_yield=0.043)
    assert fd.price(fd.Vanilla(*option), model, tol=0.1).value == pytest.approx(expected, abs=0.1)


def test_long_bermudan_swaption_needs_at_most_four_grids():
    swaption = fd.Swaption(fd.Swap(1, 18, 0.031, 2, 100), list(range(1, 18)))
    model = fd.HullWhite(0.04, 0.03, 0.01)
    result = fd.price(swaption, model)
    assert result.nodes[0] < 250
    assert result.value == pytest.approx(fd.price(swaption, model, tol=3e-5).value, abs=1e-3)


def test_refinement_continues_when_estimates_rise_as_values_converge():
    case = load_case("variance_gamma_rising_estimates")
    result = fd.price(case.contract, case.model, tol=case.tol)
    assert result.value == pytest.approx(case.expected, abs=case.tol)


@pytest.mark.parametrize("fixings", ["continuous", [1, 2, 3, 4, 5]])
def test_lookback_domain_covers_large_variance(fixings):
    option, model = fd.Lookback("put", None, 5, fixings), fd.BlackScholes(100, -0.01, 1.21)
    reduced = fd.price(option, model, tol=1e-3)
    full = fd.price(option, model, tol=0.1, method=fd.FiniteDifference(transform="none"))
    assert (len(reduced.nodes), len(full.nodes)) == (1, 2)
    assert abs(full.value - reduced.value) <= full.error


def test_extrapolation_stops_where_upwinding_ends():
    """Between two close pillars, this curve's forward rate is nearly 600%."""
    case = load_case("barrier_forward_rate_spike")
    result = fd.price(case.contract, case.model, tol=case.tol)
    assert abs(result.value - case.expected) <= result.error <= case.tol


def test_refinement_replans_when_next_grid_exceeds_max_work():
    option, parameters = ("put", 104, 1.8), (100, 0.03, 0.05, 2, 0.06, 0.6, -0.6)
    put, model = fd.Vanilla(*option), fd.Heston(*parameters)
    unlimited = fd.price(put, model, tol=3e-4)
    limit = 0.9 * np.prod(unlimited.nodes) * unlimited.steps
    result = fd.price(put, model, tol=3e-4, method=fd.FiniteDifference(max_work=limit))
    assert np.prod(result.nodes) * result.steps <= limit
    assert abs(result.value - fd.analytic.heston(*option, *parameters)) <= result.error <= 3e-4
