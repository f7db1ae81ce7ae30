import numpy as np
import pytest

import fdprice as fd
import quadrature
from families import check_price, check_price_or_warning, space_dates
from fdprice import analytic

TWO_ASSETS = fd.MultiAsset([100, 95], 0.03, [0.2, 0.3], 0.4, [0.05, 0.02])
THREE_ASSETS = fd.MultiAsset(
    [100, 95, 105], 0.03, [0.2, 0.3, 0.25], [[1, 0.5, -0.3], [0.5, 1, 0.4], [-0.3, 0.4, 1]]
)
EXCHANGE = fd.Basket("call", 0, 1, [1, -1])
# With the second asset as numeraire, the first is a stock whose rate is the second's yield.
RATIO = (100, 0.02, np.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3), 0.05)


@pytest.mark.parametrize("transform", ["none", "decorrelate", "rotate"])
def test_basket_greeks_match_closed_form_under_each_transform(transform):
    def compute_reference(spot_shifts=(0, 0), expiry=1, shift=0):
        spots, vols = np.add([100, 95], spot_shifts), [0.2 + shift, 0.3 + shift]
        return analytic.exchange(expiry, spots, vols, 0.4, [0.05, 0.02])

    method = fd.FiniteDifference(transform=transform)
    result = check_price(
        EXCHANGE, TWO_ASSETS, compute_reference(), method=method, greeks=["vega", "rho"]
    )
    spot_shifts = 0.01 * np.eye(2)
    deltas = [(compute_reference(a) - compute_reference(-a)) / 0.02 for a in spot_shifts]
    gammas = [
        [
            (
                compute_reference(a + b)
                - compute_reference(a - b)
                - compute_reference(b - a)
                + compute_reference(-a - b)
            )
            / 0.02**2
            for a in spot_shifts
        ]
        for b in spot_shifts
    ]
    assert result.transform == transform
    np.testing.assert_allclose(result.deltas, deltas, rtol=0, atol=1e-5)
    np.testing.assert_allclose(result.gammas, gammas, rtol=0, atol=1e-5)
    assert result.theta == pytest.approx(
        (compute_reference(expiry=0.999) - compute_reference(expiry=1.001)) / 2e-3, abs=1e-3
    )
    assert result.vega == pytest.approx(
        (compute_reference(shift=1e-4) - compute_reference(shift=-1e-4)) / 2e-4, abs=1e-3
    )
    assert result.rho == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("rho", [-1, -0.99, 0.99, 1])
def test_basket_handles_extreme_correlation(rho):
    model = TWO_ASSETS.replace(correlation=rho)
    check_price(
        EXCHANGE, model, analytic.exchange(1, [100, 95], [0.2, 0.3], rho, [0.05, 0.02]), 1e-3
    )
    expected = quadrature.price_basket(
        "call", 95, 1, [0.5, 0.5], TWO_ASSETS.replace(correlation=rho * (1 - 1e-9)), 2000
    )
    check_price(fd.Basket("call", 95, 1, [0.5, 0.5]), model, expected, 1e-3)


def test_exchange_with_early_exercise_equals_call_on_ratio():
    american = quadrature.price_american("call", 95, 1, *RATIO)
    check_price(EXCHANGE.replace(exercise="american"), TWO_ASSETS, american, 1e-3)
    bermudan = fd.price(
        fd.Vanilla("call", 95, 1, space_dates(4)), fd.BlackScholes(*RATIO), tol=1e-6
    )
    check_price(EXCHANGE.replace(exercise=space_dates(4)), TWO_ASSETS, bermudan.value, 1e-3)


def test_american_basket_of_one_asset_equals_vanilla():
    expected = quadrature.price_american("put", 100, 1, 95, 0.03, 0.3, 0.02)
    check_price(fd.Basket("put", 100, 1, [0, 1], "american"), TWO_ASSETS, expected, 1e-3)


def test_basket_matches_tavella_randall_tables_4_6_and_4_7():
    model = fd.MultiAsset([100, 100], 0.045, [0.25, 0.35], -0.65, [0.05, 0.07])
    check_price(fd.Basket("call", 100, 1, [0.58, 0.42]), model, 4.3534148)
    check_price(fd.Basket("call", 100, 1, [0.58, 0.42], "american"), model, 4.51890, 1e-3)


def test_bermudan_rainbow_matches_andersen_broadie():
    model = fd.MultiAsset([100, 100], 0.05, [0.2, 0.2], 0.0, [0.1, 0.1])
    check_price(fd.Rainbow("call", 100, 3, "max", space_dates(9, 3)), model, 13.902, 5e-3)


def test_rainbow_max_plus_min_equals_sum_of_calls():
    values = [
        fd.price(fd.Rainbow("call", 100, 1, on), TWO_ASSETS, tol=2e-4).value
        for on in ("max", "min")
    ]
    singles = analytic.black_scholes("call", 100, 1, [100, 95], 0.03, [0.2, 0.3], [0.05, 0.02])
    assert sum(values) == pytest.approx(singles.sum(), abs=4e-4)


def test_three_asset_options_match_quadrature():
    spread = ("put", -5, 1, [1, -0.5, -0.5])
    check_price(
        fd.Basket(*spread), THREE_ASSETS, quadrature.price_basket(*spread, THREE_ASSETS), 2e-3
    )
    worst = ("put", 100, 1, "min")
    check_price(
        fd.Rainbow(*worst),
        THREE_ASSETS,
        quadrature.price_rainbow(*worst, THREE_ASSETS, panels=30),
        1e-2,
    )


def test_basket_batch_handles_zero_expiry():
    expected = [
        [quadrature.price_basket(kind, 90, 1, [0.5, 0.5], TWO_ASSETS) for kind in ("call", "put")],
        [7.5, 0],
    ]
    check_price(fd.Basket(["call", "put"], 90, [[1], [0]], [0.5, 0.5]), TWO_ASSETS, expected, 1e-3)


def test_basket_at_zero_vol_pays_on_forwards():
    expected = 50 * np.exp(-0.05) + 47.5 * np.exp(-0.02) - 90 * np.exp(-0.03)
    check_price(fd.Basket("call", 90, 1, [0.5, 0.5]), TWO_ASSETS.replace(vols=[0, 0]), expected)


def test_basket_uses_each_assets_curves_and_dividends():
    vols = [fd.VolCurve([0.5, 1], [0.25, 0.2]), 0.3]
    dividends = [[], [fd.ProportionalDividend(0.3, 0.04)]]
    model = TWO_ASSETS.replace(
        rate=fd.ZeroCurve([0.4, 1], [0.01, 0.03]), vols=vols, dividends=dividends
    )
    covariance = 0.4 * 0.3 * 0.5 * (0.25 + np.sqrt(2 * 0.2**2 - 0.25**2))
    flat = TWO_ASSETS.replace(spots=[100, 95 * 0.96], correlation=covariance / (0.2 * 0.3))
    option = ("put", 100, 1, [0.6, 0.4])
    check_price(fd.Basket(*option), model, quadrature.price_basket(*option, flat), 1e-3)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (
            lambda: THREE_ASSETS.replace(
                correlation=[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
            ),
            ValueError,
            "correlation must be positive semi-definite",
        ),
        (
            lambda: TWO_ASSETS.replace(correlation=[[1, 0.2], [0.3, 1]]),
            ValueError,
            "correlation.*symmetric",
        ),
        (lambda: TWO_ASSETS.replace(correlation=1.2), ValueError, "correlation.*1.2"),
        (lambda: THREE_ASSETS.replace(correlation=0.5), ValueError, "correlation must be a 3 by 3"),
        (lambda: fd.MultiAsset([1] * 4, 0, [0.2] * 4, np.eye(4)), ValueError, "spots.*4"),
        (lambda: TWO_ASSETS.replace(vols=[0.2]), ValueError, "vols must have one entry for each"),
        (
            lambda: fd.price(EXCHANGE, THREE_ASSETS),
            ValueError,
            "weights must have one entry for each",
        ),
        (lambda: fd.Rainbow("call", 100, 1, "best"), ValueError, "on must be one of"),
        (
            lambda: fd.price(fd.Vanilla("call", 100, 1), TWO_ASSETS),
            TypeError,
            "Vanilla.*MultiAsset.*Basket",
        ),
        (
            lambda: fd.price(EXCHANGE, TWO_ASSETS, method=fd.FiniteDifference((10**5, 10**5), 10)),
            ValueError,
            "nodes must number at most",
        ),
    ],
)
def test_multi_asset_rejects_invalid_arguments(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(("kind", "on"), [("call", "max"), ("put", "min")])
def test_american_rainbow_meets_tolerance_in_either_asset_order(kind, on):
    """Bermudan values need no splitting, and converge to the American at first order."""
    model = fd.MultiAsset([100, 95], 0.05, [0.2, 0.3], 0.3, [0.08, 0.1])
    swapped = fd.MultiAsset([95, 100], 0.05, [0.3, 0.2], 0.3, [0.1, 0.08])
    option = fd.Rainbow(kind, 100, 1, on, "american")
    coarse, fine = (
        fd.price(option.replace(exercise=space_dates(n)), model, tol=1e-3) for n in (16, 32)
    )
    for market in (model, swapped):
        check_price(option, market, 2 * fine.value - coarse.value, 5e-3)


def test_american_rainbow_meets_tolerance_or_reports_failure():
    option = fd.Rainbow("put", 105, 1.5, "max", "american")
    model = fd.MultiAsset([90, 100], 0.06, [0.2, 0.3], 0.3)
    method = fd.FiniteDifference(max_work=2e7)
    # The reference is a solve with max_work=3e8, and its error estimate.
    check_price_or_warning(option, model, 10.481, 0.02, expected_error=0.016, method=method)


def test_three_asset_basket_meets_tolerance_at_high_variance():
    call, model = ("call", 130, 4, [0.4, 0.35, 0.25]), THREE_ASSETS.replace(vols=[1.2, 0.9, 1.1])
    expected = quadrature.price_basket(*call, model, 72)
    result = check_price(
        fd.Basket(*call), model, expected, 0.03, method=fd.FiniteDifference(max_work=2e7)
    )
    assert result.transform == "none"


@pytest.mark.parametrize(("rho", "transform"), [(-0.7, "none"), (0.99, "rotate")])
def test_exchange_meets_tolerance_at_high_variance(rho, transform):
    model = TWO_ASSETS.replace(vols=[1.2, 1.1], correlation=rho)
    expected = analytic.exchange(6, [100, 95], [1.2, 1.1], rho, [0.05, 0.02])
    assert check_price(EXCHANGE.replace(expiry=6), model, expected, 0.01).transform == transform


def test_basket_batch_chooses_transform_per_row():
    expiries = [1.0, 25.0]
    options = [fd.Basket("call", 100, expiry, [0.5, 0.5]) for expiry in (expiries, *expiries)]
    batch, narrow, wide = (fd.price(option, TWO_ASSETS, tol=0.01) for option in options)
    assert (narrow.transform, wide.transform) == ("rotate", "none")
    np.testing.assert_allclose(batch.value, [narrow.value, wide.value], rtol=1e-12)


def test_basket_with_high_variance_and_near_singular_correlation_matches_quadrature():
    model = TWO_ASSETS.replace(vols=[0.8, 0.7], correlation=-0.9)

    def compute_reference(kind, spot=100, shift=0):
        shifted = model.replace(spots=[spot, 95], vols=[0.8 + shift, 0.7 + shift])
        return quadrature.price_basket(kind, 400, 9, [0.9, 0.1], shifted, 400)

    kinds = ["call", "put"]
    expected_values = [compute_reference(kind) for kind in kinds]
    result = check_price(
        fd.Basket(kinds, 400, 9, [0.9, 0.1]), model, expected_values, 2e-3, greeks=["vega"]
    )
    assert result.transform == "rotate"
    deltas = [compute_reference(kind, 100.5) - compute_reference(kind, 99.5) for kind in kinds]
    vegas = [
        (compute_reference(kind, shift=1e-3) - compute_reference(kind, shift=-1e-3)) / 2e-3
        for kind in kinds
    ]
    np.testing.assert_allclose(result.delta, deltas, rtol=0, atol=1e-4)
    np.testing.assert_allclose(result.vega, vegas, rtol=1e-3)
