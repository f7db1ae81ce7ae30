import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, space_dates
from fdprice import analytic
from monte_carlo import Paths

MODELS = {
    fd.Merton: (analytic.merton_characteristic, (0.2, 1.5, -0.15, 0.2)),
    fd.Kou: (analytic.kou_characteristic, (0.2, 1.5, 0.4, 6, 4)),
    fd.VarianceGamma: (analytic.variance_gamma_characteristic, (0.2, 0.17, -0.14)),
    fd.Bates: (analytic.bates_characteristic, (0.04, 2, 0.04, 0.4, -0.6, 0.3, -0.1, 0.2)),
}
parametrize_model = pytest.mark.parametrize("kind", MODELS)
PUT = fd.Vanilla("put", 100, 1)


def build_model(kind, parameters=None, **keywords):
    return kind(100, 0.05, *(parameters or MODELS[kind][1]), **keywords)


def compute_reference(kind, option=PUT, parameters=None, spot=100, rate=0.05):
    function = MODELS[kind][0](*(parameters or MODELS[kind][1]))
    return analytic.fourier(option.kind, option.strike, option.expiry, spot, rate, function)


EDGE_CASES = {
    "rare crashes": (fd.Merton, 0.25, (0.15, 0.1, -0.9, 0.45)),
    "ruin": (fd.Merton, 1, (0.2, 0.05, -20, 0.1)),
    "jumps of one size": (fd.Merton, 1, (0.2, 1, -0.2, 0)),
    "many small jumps": (fd.Merton, 1, (0.1, 200, -0.002, 0.01)),
    "no jumps": (fd.Merton, 1, (0.2, 0, -0.5, 0.3)),
    "no diffusion": (fd.Merton, 1, (0, 2, -0.1, 0.15)),
    "one day": (fd.Merton, 1 / 365, (0.15, 2, -0.2, 0.2)),
    "twenty years": (fd.Merton, 20, (0.15, 1, -0.1, 0.2)),
    "expiry today": (fd.Kou, 0, (0.2, 1, 0.5, 3, 2)),
    "heavy tails": (fd.Kou, 1, (0.2, 0.5, 0.5, 2, 1)),
    "only up": (fd.Kou, 1, (0.2, 1, 1, 5, 5)),
    "an unbounded density": (fd.VarianceGamma, 0.1, (0.12, 0.3, -0.14)),
    "almost Black-Scholes": (fd.VarianceGamma, 1, (0.2, 1e-3, -0.1)),
    "Feller broken": (fd.Bates, 1, (0.04, 1, 0.04, 0.8, -0.7, 1, -0.1, 0.1)),
}


@pytest.mark.parametrize("case", EDGE_CASES)
def test_jump_model_meets_tolerance_on_edge_cases(case):
    kind, expiry, parameters = EDGE_CASES[case]
    option = fd.Vanilla("call", 98, expiry)
    check_price(
        option, build_model(kind, parameters), compute_reference(kind, option, parameters), 1e-3
    )


@parametrize_model
def test_jump_model_preserves_forward_on_coarse_grid(kind):
    forward = fd.Vanilla("call", 0, 2)
    nodes = (60, 20) if kind is fd.Bates else 60
    # Variance gamma uses a moving mesh, on which the forward grows and has a time-stepping error.
    steps = 2000 if kind is fd.VarianceGamma else 20
    grid = fd.FiniteDifference(nodes, steps)
    result = fd.price(forward, build_model(kind).replace(rate=0), method=grid)
    assert (result.value, result.delta) == pytest.approx((100, 1), rel=1e-8)


@parametrize_model
def test_jump_model_greeks_match_fourier(kind):
    first, *rest = MODELS[kind][1]
    vols = [(np.sqrt(first) + h) ** 2 if kind is fd.Bates else first + h for h in (1e-4, -1e-4)]
    result = check_price(
        PUT, build_model(kind), compute_reference(kind), 1e-3, greeks=["vega", "rho"]
    )
    down, middle, up = compute_reference(kind, spot=np.array([99.9, 100, 100.1]))
    assert result.delta == pytest.approx((up - down) / 0.2, rel=1e-3)
    assert result.gamma == pytest.approx((up - 2 * middle + down) / 0.01, rel=5e-3)
    for greek, (up, down) in (
        (result.theta, compute_reference(kind, PUT.replace(expiry=[0.9999, 1.0001]))),
        (result.rho, compute_reference(kind, rate=np.array([0.0501, 0.0499]))),
        (result.vega, [compute_reference(kind, parameters=(vol, *rest)) for vol in vols]),
    ):
        assert greek == pytest.approx((up - down) / 2e-4, rel=5e-3)


@parametrize_model
def test_jump_model_supports_dividends(kind):
    dividends = [fd.ProportionalDividend(0.3, 0.05), fd.CashDividend(1, 4)]
    call = fd.Vanilla("call", 95, 1)
    expected = compute_reference(kind, call.replace(strike=99), spot=95)
    check_price(call, build_model(kind, dividends=dividends), expected, 2e-3)


@parametrize_model
def test_american_call_without_dividends_equals_european(kind):
    call = fd.Vanilla("call", 100, 1)
    check_price(
        call.replace(exercise="american"), build_model(kind), compute_reference(kind, call), 2e-3
    )


def test_american_put_under_jumps_matches_references():
    crashes = fd.Merton(100, 0.05, 0.15, 0.1, -0.9, 0.45)
    check_price(fd.Vanilla("put", 100, 0.25, "american"), crashes, 3.2412435)  # Surkov's
    gamma = fd.VarianceGamma(100, 0.05, 0.1213, 0.1686, -0.1436)  # Tavella and Randall's
    check_price(PUT.replace(exercise="american"), gamma, 3.80402, 1e-3)


def test_bermudan_put_under_jumps_matches_quadrature():
    model, payoff = build_model(fd.Merton), quadrature.build_payoff(PUT)

    def apply_exercise(spots, values):
        return np.maximum(values, payoff(spots))

    expected = quadrature.roll_back(
        model, space_dates(4), payoff, apply_exercise, np.arange(60, 101)
    )[0]
    check_price(PUT.replace(exercise=space_dates(4)), model, expected, 5e-4)


def test_jump_across_barrier_triggers_it():
    """Every jump lands far below the barrier, so jumps act as a rate of default."""
    model = fd.Merton(100, 0.05, 0.2, 0.3, -4, 0.1)
    loss = -np.expm1(-4 + 0.1**2 / 2)
    market = (100, 0.05 + 0.3, 0.2, 0.3 * (1 - loss))
    call = fd.Vanilla("call", 100, 1)
    knock_out = analytic.barrier("call", 100, 1, *market, lower=85, upper=150)
    check_price(fd.Barrier(call, lower=85, upper=150), model, knock_out)
    put = analytic.merton("put", 100, 1, 100, 0.05, 0.2, 0.3, -4, 0.1)
    knock_out_put = analytic.barrier("put", 100, 1, *market, lower=85)
    check_price(fd.Barrier(PUT, lower=85, knock="in"), model, put - knock_out_put, 1e-3)


def compute_kou_first_passage(rates, distance, drift, vol, intensity, p, up, down):
    """E exp(-rate tau) for the first time that the logarithm is `distance` higher.

    The overshoot is exponential, so two roots of the Levy exponent with positive real part fix it.
    """
    z = np.polynomial.Polynomial([0, 1])
    values = []
    for rate in rates:
        diffusion = drift * z + vol**2 * z**2 / 2 - intensity - rate
        jumps = intensity * (p * up * (down + z) + (1 - p) * down * (up - z))
        a, b = sorted((diffusion * (up - z) * (down + z) + jumps).roots(), key=np.real)[2:]
        first, second = b * (up - a) * np.exp(-a * distance), a * (b - up) * np.exp(-b * distance)
        values.append((first + second) / (up * (b - a)))
    return np.array(values)


@pytest.mark.parametrize("level", [102, 130])
def test_kou_one_touch_matches_laplace_inversion(level):
    vol, intensity, p, up, down = parameters = MODELS[fd.Kou][1]
    drift = 0.05 - vol**2 / 2 - intensity * (p / (up - 1) - (1 - p) / (down + 1))
    k = np.arange(60)
    s = 10 + 1j * np.pi * k  # the trapezoid rule on a line of Bromwich, for one year
    transform = compute_kou_first_passage(s + 0.05, np.log(level / 100), drift, *parameters) / s
    sums = np.cumsum(np.exp(10) * (-1.0) ** k * transform.real * np.where(k, 1, 0.5))
    for _ in range(20):  # Euler's averaging of an alternating series
        sums = (sums[1:] + sums[:-1]) / 2
    check_price(fd.OneTouch(1, upper=level), build_model(fd.Kou), sums[-1], 1e-5)


def test_continuous_asian_under_jumps_matches_monte_carlo():
    model, dates = build_model(fd.Kou), space_dates(50)
    paths = Paths(model, dates)
    average = (50 + paths.spots.sum(axis=0) - paths.spots[-1] / 2) / 50
    result = fd.price(fd.Asian("put", 100, 1, "continuous"), model, tol=5e-3)
    paths.estimate_payoff(np.maximum(100 - average, 0)).check_result(result, resolution=0.02)


def test_zero_coupon_convertible_under_jumps_equals_bond_plus_call():
    expected = 100 * np.exp(-0.1) + compute_reference(fd.Merton, fd.Vanilla("call", 100, 2))
    check_price(fd.Convertible(fd.Bond(2), 1), build_model(fd.Merton), expected, 1e-3)


@pytest.mark.parametrize(("jumps", "order"), [("extrapolated", 2), ("lagged", 1)])
def test_jump_scheme_has_expected_time_order(jumps, order):
    values = [
        fd.price(
            PUT, build_model(fd.Merton), method=fd.FiniteDifference(200, steps, jumps=jumps)
        ).value
        for steps in (100, 200, 400)
    ]
    changes = np.diff(values)
    assert np.log2(changes[0] / changes[1]) == pytest.approx(order, abs=0.2)


def test_merton_broadcasts_model_arguments():
    intensities, means = np.array([[0], [2]]), np.array([-0.2, 0.1])
    expected = analytic.merton("put", 100, 1, 100, 0.05, 0.2, intensities, means, 0.1)
    check_price(PUT, fd.Merton(100, 0.05, 0.2, intensities, means, 0.1), expected)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (fd.Merton, "intensity", -1),
        (fd.Merton, "jump_vol", -0.1),
        (fd.Merton, "jump_mean", np.inf),
        (fd.Kou, "up_rate", 0.9),
        (fd.Kou, "down_rate", 0),
        (fd.Kou, "up_probability", 1.5),
        (fd.VarianceGamma, "nu", 0),
        (fd.Bates, "intensity", -1),
    ],
)
def test_jump_models_reject_invalid_arguments(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*, but is {value}"):
        build_model(kind).replace(**{name: value})


def test_variance_gamma_requires_martingale_drift():
    with pytest.raises(ValueError, match=r"nu must be .*martingale"):
        fd.VarianceGamma(100, 0.05, 0.3, 2, 0.5)
