"""Swings, shouts and autocallables."""

import numpy as np
import pytest

import exact_prices
import fdprice as fd
from families import check_price, space_dates
from fdprice import analytic

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
DATES = space_dates(4)
NOTE = fd.Autocallable(DATES, 100, [105, 100, 95, 90], 75, 0.02, monitoring=DATES)


def test_swing_with_right_on_each_date_equals_strip():
    calls, puts = (analytic.black_scholes(x, 100, DATES, *MARKET).sum() for x in ("call", "put"))
    check_price(fd.Swing(["call", "put"], 100, DATES, 9), STOCK, [calls, puts])
    check_price(fd.Swing("put", 100, DATES, 4, 4), STOCK, puts - calls)
    check_price(fd.Swing("put", 100, DATES, 0), STOCK, 0)


def test_swing_with_one_right_equals_bermudan():
    bermudan = fd.price(fd.Vanilla("put", 100, 1, DATES), STOCK, tol=1e-6).value
    check_price(fd.Swing("put", 100, DATES, 1), STOCK, bermudan)


def test_seasoned_swing_uses_remaining_rights_and_obligations():
    swing = fd.Swing("put", 100, [-0.5, -0.25, *DATES], 4, 3, taken=1)
    check_price(swing, STOCK, exact_prices.price_swing("put", 100, DATES, 3, 2, STOCK))


@pytest.mark.parametrize("kind", ["call", "put"])
def test_shout_matches_integral_equation_with_and_without_state_axis(kind):
    expected = exact_prices.price_shout(kind, 103, 1, *MARKET)
    check_price(fd.Shout(kind, 103, 1), STOCK, expected)
    flat_table = STOCK.replace(vol=fd.LocalVolTable([50, 150], [0], [[0.25, 0.25]]))
    check_price(fd.Shout(kind, 103, 1), flat_table, expected, 5e-3)


def test_discrete_autocallable_matches_quadrature():
    check_price(NOTE, STOCK, exact_prices.price_autocallable(NOTE, STOCK))


def test_autocallable_without_call_equals_bond_minus_knock_in_put():
    note = NOTE.replace(triggers=1e4, monitoring="continuous")
    put = analytic.barrier("put", 100, 1, *MARKET, lower=75, knock="in")
    check_price(note, STOCK, 100 * np.exp(-0.05) - put)
    plain_put = analytic.black_scholes("put", 100, 1, *MARKET)
    check_price(note.replace(breached=True), STOCK, 100 * np.exp(-0.05) - plain_put)


def test_autocallable_pays_coupons_of_past_dates():
    note = fd.Autocallable([-1, -0.5, 0, 0.5], 100, 95, 70, 0.03)
    assert fd.price(note, STOCK).value == pytest.approx(109)


@pytest.mark.parametrize(("count", "tol"), [(2, 2e-3), (3, 5e-2)])
def test_worst_of_autocallable_matches_quadrature(count, tol):
    model = fd.MultiAsset([100, 104, 98][:count], 0.03, [0.25, 0.3, 0.2][:count], np.eye(count))
    note = fd.Autocallable([1], 100, 95, 75, 0.05)
    sizes = np.array([1, 0.5, 3][:count])
    rescaled = note.replace(initial=100 * sizes), model.replace(spots=model.spots * sizes)
    check_price(*rescaled, exact_prices.price_worst_of(note, model), tol)


def test_worst_of_autocallable_ignores_dominant_asset():
    model = fd.MultiAsset([1e4, 100], 0.05, [0.2, 0.25], 0.5, [0, 0.02])
    for note in (NOTE, NOTE.replace(monitoring="continuous")):
        check_price(note, model, fd.price(note, STOCK, tol=1e-4).value, 1e-2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Swing("put", 100, DATES, 2, 3), "least must be from 0 to 2"),
        (lambda: fd.Swing("put", 100, DATES, 9, 5), "least must be at most 4"),
        (lambda: fd.Swing("put", 100, [-1], 1), "dates must be today or later"),
        (lambda: fd.Shout("put", 100, -1), "expiry must be today or later"),
        (
            lambda: NOTE.replace(triggers=[100, 95]),
            "triggers must have one entry for each of the 4",
        ),
        (lambda: NOTE.replace(monitoring=[2]), "monitoring must end by the expiry"),
        (lambda: fd.price(NOTE.replace(initial=[1, 2]), STOCK), "initial.*Autocallable.*BlackSch"),
    ],
)
def test_structured_contracts_reject_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
