import numpy as np
import pytest

import fdprice as fd
import quadrature
from fdprice import analytic

BUMPED = ("vega", "rho", "dividend_rho")
AMERICAN = fd.Vanilla("put", 100, 0.5, "american")


def differentiate_centrally(function, x, step):
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize("scheme", [None, "bdf2", "crank_nicolson"])
@pytest.mark.parametrize("market", [(100, 0.05, 0.3, 0.02), (100, -0.01, 0.12, 0.06)])
def test_european_greeks_match_black_scholes(market, scheme):
    option = (np.array(["call", "put"])[:, None, None], [[85], [100], [110]], [0.1, 3])
    model, method = fd.BlackScholes(*market), fd.FiniteDifference(scheme=scheme)
    result = fd.price(fd.Vanilla(*option), model, tol=1e-6, greeks=BUMPED, method=method)
    for name, expected in analytic.black_scholes_greeks(*option, *market)._asdict().items():
        assert getattr(result, name) == pytest.approx(
            expected, abs=1e-4 * np.abs(expected).max()
        ), name


def test_digital_greeks_match_closed_form():
    def compute_reference(expiry=0.5, spot=100, vol=0.3):
        return 10 * analytic.digital("call", 104, expiry, spot, 0.05, vol)

    option, stock = fd.Digital("call", 104, 0.5, 10), fd.BlackScholes(100, 0.05, 0.3)
    result = fd.price(option, stock, tol=1e-6, greeks="vega")
    assert result.delta == pytest.approx(
        differentiate_centrally(lambda s: compute_reference(spot=s), 100, 1e-3), rel=1e-4
    )
    assert result.theta == pytest.approx(
        -differentiate_centrally(compute_reference, 0.5, 1e-4), rel=1e-3
    )
    assert result.vega == pytest.approx(
        differentiate_centrally(lambda v: compute_reference(vol=v), 0.3, 1e-4), rel=1e-3
    )


@pytest.mark.parametrize(
    ("greek", "argument", "step", "sign"),
    [
        ("delta", "spot", 0.05, 1),
        ("theta", "expiry", 1e-3, -1),
        ("vega", "vol", 1e-3, 1),
        ("rho", "rate", 1e-4, 1),
        ("dividend_rho", "dividend_yield", 1e-4, 1),
    ],
)
def test_american_greeks_match_integral_equation(greek, argument, step, sign):
    inputs = {"expiry": 0.5, "spot": 100, "rate": 0.03, "vol": 0.4, "dividend_yield": 0.02}
    expected = sign * differentiate_centrally(
        lambda x: quadrature.price_american("put", 100, **{**inputs, argument: x}),
        inputs[argument],
        step,
    )
    result = fd.price(AMERICAN, fd.BlackScholes(100, 0.03, 0.4, 0.02), tol=1e-5, greeks=BUMPED)
    assert getattr(result, greek) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("escrowed", [False, True])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_greeks_with_dividend_match_price_differences(exercise, escrowed):
    def price_put(spot=100, rate=0.05, elapsed=0):
        dividends = [fd.CashDividend(0.3 - elapsed, 3)]
        stock = fd.BlackScholes(spot, rate, 0.25, dividends=dividends, escrowed=escrowed)
        return fd.price(
            fd.Vanilla("put", 100, 1 - elapsed, exercise), stock, tol=1e-5, greeks="rho"
        )

    result = price_put()
    assert result.delta == pytest.approx(
        differentiate_centrally(lambda s: price_put(s).value, 100, 0.25), rel=1e-3
    )
    assert result.gamma == pytest.approx(
        differentiate_centrally(lambda s: price_put(s).delta, 100, 0.25), rel=1e-3
    )
    assert result.rho == pytest.approx(
        differentiate_centrally(lambda r: price_put(rate=r).value, 0.05, 1e-3), rel=1e-3
    )
    time_derivative = differentiate_centrally(lambda t: price_put(elapsed=t).value, 0, 0.005)
    assert result.theta == pytest.approx(time_derivative, rel=1e-3)


def test_greeks_shift_curves_and_local_vols_in_parallel():
    expected = analytic.black_scholes_greeks("call", 105, 1, 100, 0.04, 0.25)
    rates = fd.ZeroCurve([0.5, 1], [0.02, 0.04])
    for vol in (
        fd.VolCurve([0.5, 1], [0.3, 0.25]),
        fd.LocalVol(lambda spots, t: 0.25),
        fd.LocalVolTable([50, 150], [0, 1], np.full((2, 2), 0.25)),
    ):
        stock = fd.BlackScholes(100, rates, vol)
        result = fd.price(fd.Vanilla("call", 105, 1), stock, tol=1e-5, greeks=BUMPED)
        assert (result.vega, result.rho) == pytest.approx((expected.vega, expected.rho), rel=1e-4)


@pytest.mark.parametrize("greek", ["delta", "gamma", "theta", "vega", "rho"])
def test_american_greeks_are_smooth_in_spot(greek):
    spots = np.linspace(92, 112, 81)
    result = fd.price(AMERICAN, fd.BlackScholes(spots, 0.05, 0.25), tol=1e-4, greeks=BUMPED[:2])
    values = getattr(result, greek)
    smooth = np.polynomial.Chebyshev.fit(spots, values, 8)(spots)
    assert np.abs(values - smooth).max() < 5e-4 * np.abs(values).max()


def test_requesting_greeks_leaves_value_unchanged():
    stock = fd.BlackScholes(100, 0.05, 0.25)
    plain, with_greeks = (
        fd.price(AMERICAN, stock),
        fd.price(AMERICAN, stock, greeks=["delta", "vega"]),
    )
    assert (plain.value, plain.delta, plain.vega, with_greeks.rho) == (
        with_greeks.value,
        with_greeks.delta,
        None,
        None,
    )


def test_greeks_at_zero_expiry_or_vol_match_payoff():
    stock = fd.BlackScholes(100, 0.05, 0.0, 0.02)
    for expiry in (0, 1):
        result = fd.price(fd.Vanilla("call", [90, 120], expiry), stock, greeks=BUMPED)
        expected = analytic.black_scholes_greeks("call", [90, 120], expiry, 100, 0.05, 0, 0.02)
        for name in ("delta", "gamma", *BUMPED):
            assert getattr(result, name) == pytest.approx(getattr(expected, name), abs=1e-3), name


def sample_put_near_boundary(seed):
    """An American put within 2% of its exercise boundary, and its reference Greeks."""
    expiry, rate, vol, offset = np.random.default_rng(seed).uniform(
        [0.1, 0.02, 0.15, -0.005], [2, 0.08, 0.5, 0.02]
    )
    put, model = AMERICAN.replace(expiry=expiry), fd.BlackScholes(80, rate, vol, 0.01)
    fine = fd.FiniteDifference(2001, 200)
    boundary = fd.price(put, model, method=fine, solution=True).solution.exercise_boundary.upper[0]
    spot, step = boundary * (1 + offset), 0.01
    down, value, up = (
        quadrature.price_american("put", 100, expiry, spot + x, rate, vol, 0.01)
        for x in (-step, 0, step)
    )
    delta, gamma = (up - down) / (2 * step), (up - 2 * value + down) / step**2
    theta = rate * value - (rate - 0.01) * spot * delta - (vol * spot) ** 2 / 2 * gamma
    exercised = value == 100 - spot
    return put, model.replace(spot=spot), (-1, 0, 0) if exercised else (delta, gamma, theta)


@pytest.mark.parametrize("seed", range(8))
def test_greeks_near_exercise_boundary_use_correct_side(seed):
    put, model, (delta, gamma, theta) = sample_put_near_boundary(seed)
    result = fd.price(put, model)
    assert (result.delta, result.gamma) == pytest.approx((delta, gamma), rel=0.01, abs=1e-9)
    assert result.theta == pytest.approx(theta, abs=0.02 * 2 * model.vol / put.expiry**0.5)


def test_gamma_near_daily_barrier_is_refined_by_default():
    dates = np.arange(1, 64) / 252
    option = fd.Barrier(fd.Vanilla("call", 100, 0.25), lower=99, monitoring=dates)

    def compute_reference(spot):
        model = fd.BlackScholes(spot, 0.04, 0.25)
        return quadrature.price_parisian(option.option, model, dates, 1, lower=99)[0]

    gamma = (
        compute_reference(100.02) - 2 * compute_reference(100) + compute_reference(99.98)
    ) / 0.02**2
    result = fd.price(option, fd.BlackScholes(100, 0.04, 0.25))
    assert abs(result.gamma - gamma) <= min(result.errors["gamma"], 0.01 * abs(gamma))


@pytest.mark.parametrize("method", [None, fd.FiniteDifference(axes=[fd.transforms.Axis()])])
def test_bermudan_vega_is_smooth(method):
    swaption = fd.Swaption(fd.Swap(1, 10, 0.04, 1, 100), list(range(1, 10)))
    model = fd.HullWhite(0.04, 0.05, np.linspace(0.008, 0.012, 200))
    vegas = fd.price(swaption, model, greeks="vega", method=method).vega
    assert np.abs(np.diff(vegas, 2)).max() < 0.005 * vegas.mean()


def test_per_greek_tolerance_requests_greek_and_reports_failure():
    model = fd.BlackScholes(100, 0.03, 0.4, 0.02)
    result = fd.price(AMERICAN, model, tol={"vega": 1e-3})
    assert result.errors.keys() == {"delta", "gamma", "theta", "vega"}
    assert result.errors["vega"] <= 1e-3
    with pytest.warns(fd.ConvergenceWarning):
        unconverged = fd.price(
            AMERICAN, model, tol={"gamma": 1e-14}, method=fd.FiniteDifference(max_work=1e6)
        )
    assert not unconverged.converged
    assert unconverged.error <= 1e-3
    with pytest.raises(ValueError, match="tol's key must be one of"):
        fd.price(AMERICAN, model, tol={"gama": 1e-3})


def test_theta_treats_todays_fixing_as_settled():
    """A call on the average of today's spot and one more is half a call on the second."""
    model = fd.BlackScholes(100, 0.05, 0.3)
    result = fd.price(fd.Asian("call", 105, 1, [0, 1]), model, tol=1e-4)
    expected = analytic.black_scholes_greeks("call", 110, 1, 100, 0.05, 0.3).theta / 2
    assert result.theta == pytest.approx(expected, rel=2e-3)


def test_theta_of_swap_starting_today_equals_carry():
    swap, model = fd.Swap(0, 5, 0.03, 1, 100), fd.HullWhite(0.04, 0.1, 0.0)
    result = fd.price(swap, model, tol=1e-5)
    assert result.theta == pytest.approx(0.04 * result.value, rel=1e-2)


def test_callback_runs_without_flush_to_zero():
    subnormals = []

    def compute_vol(spots, time):
        subnormals.append(float(np.finfo(float).tiny) / (2 + time))
        return 0.2

    fd.price(AMERICAN, fd.BlackScholes(100, 0.03, fd.LocalVol(compute_vol)), tol=0.1)
    assert min(subnormals) > 0


@pytest.mark.parametrize("upper", [100.05, 101, fd.Steps([0, 0.25], [100.05, 110])])
@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("solution", [False, True])
def test_greeks_ignore_barrier_that_is_observed_today_and_not_reached(upper, knock, solution):
    model, call = fd.BlackScholes(100, 0.04, 0.25, 0.01), fd.Vanilla("call", 90, 0.25)
    actual, expected = (
        fd.price(
            fd.Barrier(call, upper=upper, knock=knock, monitoring=times),
            model,
            greeks=["vega"],
            solution=solution,
        )
        for times in ([0, 0.1, 0.25], [0.1, 0.25])
    )
    for name in ("value", "delta", "gamma", "theta", "vega"):
        assert getattr(actual, name) == pytest.approx(getattr(expected, name), rel=5e-3), name
