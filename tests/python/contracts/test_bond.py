from datetime import date

import numpy as np
import pytest

import fdprice as fd
from short_rates import generate_models, price_zero_bond

MODEL = fd.CIR(0.05, 0.4, 0.05, 0.12)
NO_INTEREST = fd.Vasicek(0, 0, 0, 0)


def compute_value(bond, model=MODEL, **options):
    return fd.price(bond, model, **{"tol": 1e-4, **options}).value


@pytest.mark.parametrize(("maturity", "frequency"), [(5, 2), (4.3, 1), (0.2, 4), (11.85, 2)])
def test_coupon_bond_equals_sum_of_discounted_payments(maturity, frequency):
    times = np.arange(maturity, 1e-9, -1 / frequency)
    for model in generate_models(3, 4):
        expected = (
            100 * price_zero_bond(model, maturity)
            + 6 / frequency * price_zero_bond(model, times).sum()
        )
        assert (
            abs(compute_value(fd.Bond(maturity, 100, 0.06, frequency), model) - expected) <= 1e-4
        ), model


def test_continuous_coupon_equals_integral_of_discounts():
    times = (np.arange(5000) + 0.5) / 1000
    expected = 100 * price_zero_bond(MODEL, 5) + 7 * 5 * price_zero_bond(MODEL, times).mean()
    assert compute_value(fd.Bond(5, 100, 0.07, "continuous")) == pytest.approx(expected, abs=1e-4)


def test_clean_price_is_continuous_across_coupon_date():
    bonds = fd.Bond([3 - 1e-6, 3, 3 + 1e-6, 3.125], 100, 0.08)
    np.testing.assert_allclose(bonds.accrued_interest(), [0, 0, 4, 3], atol=1e-5)
    dirty = compute_value(bonds)
    assert dirty[2] - dirty[1] == pytest.approx(4, abs=3e-4)
    assert np.ptp(bonds.clean_price(dirty)[:3]) < 3e-4


def test_bond_batch_matches_single_prices():
    calls = [fd.Window(1, 2, 101)]
    batch = compute_value(fd.Bond([[2.2], [5]], 100, [0, 0.07], calls=calls))
    for i, maturity in enumerate((2.2, 5)):
        for j, coupon in enumerate((0, 0.07)):
            single = compute_value(fd.Bond(maturity, 100, coupon, calls=calls))
            assert batch[i, j] == pytest.approx(single, abs=1e-9)


def test_bond_maturing_today_equals_face():
    assert compute_value(fd.Bond(0, 100, 0.08)) == 100


@pytest.mark.parametrize("method", [None, fd.Lattice(0.1)])
@pytest.mark.parametrize(
    ("window", "expected"),
    [
        (fd.Window(1, 1, 101), 8 + 101),  # the coupon of that date, and no accrued interest
        (fd.Window(1, 3, 101), 8 + 101),  # the window opens just after that coupon
        (fd.Window(1.25, 1.25, 101), 8 + 101 + 2),
        (fd.Window(1.25, 2, 101), 8 + 101 + 2),
        (fd.Window(-1, 2, 101), 101),
        (fd.Window(0, 0, 101), 101),
        (fd.Window(-2, -1, 101), 124),
    ],
)
def test_callable_bond_at_zero_rates_is_called_on_first_date(window, expected, method):
    bond = fd.Bond(3, 100, 0.08, calls=[window])
    assert compute_value(bond, NO_INTEREST, method=method) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize(("side", "kind", "sign"), [("calls", "call", -1), ("puts", "put", 1)])
def test_embedded_option_equals_bond_option(side, kind, sign, exercise):
    bond = fd.Bond(5.2, 100, 0.05)
    strike = 100 - 2 * sign
    window = fd.Window(0 if exercise == "american" else 2, 2, strike)
    option = compute_value(fd.BondOption(kind, strike, 2, bond, exercise))
    assert option > 0.3
    assert compute_value(bond.replace(**{side: [window]})) == pytest.approx(
        compute_value(bond) + sign * option, abs=3e-4
    )


def test_callable_puttable_bond_matches_lattice():
    calls = [fd.Window(1, 3, 103), fd.Window(3, 6, 101)]
    bond = fd.Bond(6, 100, 0.05, calls=calls, puts=[fd.Window(2, 4, 97)])
    combined = compute_value(bond, tol=1e-3)
    assert (
        compute_value(bond.replace(puts=[])) + 0.1
        < combined
        < compute_value(bond.replace(calls=[])) - 0.1
    )
    assert compute_value(bond, method=fd.Lattice(0.001)) == pytest.approx(combined, abs=3e-3)


def test_dated_bond_has_whole_periods_under_30_360():
    today = {"as_of": date(2026, 4, 15), "day_count": "30/360"}
    bond = fd.Bond(
        date(2031, 1, 15), 100, 0.06, calls=[fd.Window(date(2028, 1, 15), date(2031, 1, 15), 102)]
    )
    assert bond.accrued_interest(**today) == pytest.approx(1.5)
    assert compute_value(bond, **today) == compute_value(
        fd.Bond(4.75, 100, 0.06, calls=[fd.Window(1.75, 4.75, 102)])
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Window(2, 1, 100), "end must be no earlier"),
        (
            lambda: fd.Bond(5, calls=[fd.Window(1, 3, 102), fd.Window(2, 4, 101)]),
            "calls must not overlap",
        ),
        (
            lambda: fd.Bond(5, puts=[fd.Window(1, 3, 98), fd.Window(2, 2, 99)]),
            "puts must not overlap",
        ),
        (
            lambda: fd.Bond(5, puts=[fd.Window(2, 2, 98), fd.Window(2, 2, 99)]),
            "puts must not overlap",
        ),
        (lambda: fd.Bond(5, calls=[fd.Window(1, 6, 102)]), r"calls\[0\].end must be no later"),
        (
            lambda: fd.Bond(5, calls=[fd.Window(1, 3, 102)], puts=[fd.Window(2, 2, 103)]),
            r"puts\[0\].price",
        ),
        (lambda: fd.Bond(5, frequency=0), "frequency must be from 1"),
        (lambda: fd.Bond(5, frequency="yearly"), "frequency must be one of"),
        (lambda: fd.Bond(1e9, coupon=0.05), "maturity must be at most"),
        (lambda: fd.Bond(-1), "maturity must be today or later"),
    ],
)
def test_bond_rejects_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
