import numpy as np
import pytest

import fdprice as fd
from fdprice import analytic
from short_rates import price_jamshidian

MODEL = fd.Vasicek(0.04, 0.2, 0.05, 0.015)
STOCK = fd.BlackScholes(100, 0.05, 0.2)
# Ayache, Forsyth and Vetzal's convertible.
FIVE_YEARS = fd.Bond(5, 100, 0.08, 2, [fd.Window(2, 5, 110)], [fd.Window(3, 3, 105)])


@pytest.mark.parametrize("model", [MODEL, fd.CIR(0.04, 0.3, 0.05, 0.2)])
@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("expiry", "accrued"), [(2, 0), (2.2, 1.0)])
def test_european_bond_option_matches_jamshidian(model, kind, expiry, accrued):
    times = np.arange(2.5, 7.1, 0.5)
    expected = price_jamshidian(model, kind, 101 + accrued, expiry, times, 2.5 + 100 * (times == 7))
    option = fd.BondOption(kind, 101, expiry, fd.Bond(7, 100, 0.05))
    assert fd.price(option, model, tol=1e-4).value == pytest.approx(expected, abs=1e-4)


def test_bermudan_bond_option_converges_to_american():
    styles = ["european", [1, 2], np.arange(0, 2, 0.02), "american"]
    options = [fd.BondOption("put", 101, 2, fd.Bond(7, 100, 0.05), style) for style in styles]
    european, yearly, weekly, american = (fd.price(x, MODEL, tol=1e-3).value for x in options)
    assert european + 0.1 < yearly < weekly < american < weekly + 0.03


def test_bond_option_expiring_today_pays_on_clean_price():
    bond = fd.Bond(3.25, 100, 0.08)
    clean = bond.clean_price(fd.price(bond, MODEL, tol=1e-5).value)
    result = fd.price(fd.BondOption("call", 100, 0, bond), MODEL, tol=1e-5)
    assert result.value == pytest.approx(clean - 100, abs=2e-5)


def test_bond_option_broadcasts_kinds_strikes_and_expiries():
    bond = fd.Bond(7, 100, 0.05)
    batch = fd.price(
        fd.BondOption(["call", "put"], [99, 102], [[0.7], [2]], bond, "american"), MODEL
    )
    single = fd.price(fd.BondOption("put", 102, 0.7, bond, "american"), MODEL)
    assert batch.value[0, 1] == pytest.approx(single.value, abs=1e-9)


@pytest.mark.parametrize("coupon", [0, 0.04])
def test_convertible_without_dividends_equals_bond_plus_call(coupon):
    final_payment = 100 + 50 * coupon  # converting forfeits the last coupon
    bond = 100 * np.exp(-0.15) + 50 * coupon * np.exp(-0.05 * np.arange(1, 7) / 2).sum()
    expected = bond + 0.8 * analytic.black_scholes("call", final_payment / 0.8, 3, 100, 0.05, 0.2)
    result = fd.price(fd.Convertible(fd.Bond(3, 100, coupon), 0.8), STOCK, tol=1e-4)
    assert result.value == pytest.approx(expected, abs=1e-4)


def test_callable_convertible_is_called_when_conversion_value_reaches_call_price():
    stock = fd.BlackScholes([70, 95, 108], 0.05, 0.3)
    arguments = (3, stock.spot, 0.05, 0.3)
    expected = 100 * analytic.no_touch(*arguments, upper=110) + analytic.barrier(
        "call", 100, *arguments, upper=110, rebate=110
    )
    convertible = fd.Convertible(fd.Bond(3, calls=[fd.Window(0, 3, 110)]), 1)
    np.testing.assert_allclose(
        fd.price(convertible, stock, tol=1e-3).value, expected, rtol=0, atol=1e-3
    )


def test_convertible_with_calls_puts_and_accrued_interest_matches_reference():
    convertible = fd.Convertible(FIVE_YEARS, 1)
    assert fd.price(convertible, STOCK, tol=2e-3).value == pytest.approx(125.953, abs=2.5e-3)
    assert fd.price(convertible, STOCK, method=fd.Lattice(1e-3)).value == pytest.approx(
        125.953, abs=0.03
    )


def test_convertible_batch_matches_lattice():
    def build_convertible(maturity, ratio):
        calls = [fd.Window(0, 1.2, 115), fd.Window(1.5, 3, 105)]
        return fd.Convertible(fd.Bond(maturity, 100, 0.06, calls=calls), ratio)

    maturities, ratios = [3, 4.2, 3.5], [1, 0.8, 0]
    batch = fd.price(build_convertible(maturities, ratios), STOCK, tol=1e-3).value
    for value, contract in zip(
        batch, map(build_convertible, maturities, ratios, strict=True), strict=True
    ):
        assert value == pytest.approx(
            fd.price(contract, STOCK, method=fd.Lattice(5e-4)).value, abs=5e-3
        )


def test_convertible_under_cir_rates_matches_reference():
    # The example of Tavella and Randall (2000, 6.37).
    puts = [fd.Window(0.5, 2, 103), fd.Window(2, 3, 100)]
    convertible = fd.Convertible(fd.Bond(3, 100, 0.08, 2, [fd.Window(1, 3, 110)], puts), 1)
    model = fd.BlackScholes(
        100, fd.CIR(0.05, 0.6, 0.04 / 0.6, 0.2), 0.35, 0.03, rate_correlation=-0.3
    )
    assert fd.price(convertible, model, tol=1e-2).value == pytest.approx(120.979, abs=0.011)
    assert fd.price(convertible, model, method=fd.Lattice(0.005)).value == pytest.approx(
        120.979, abs=0.05
    )


def test_convertible_can_be_converted_when_called():
    convertible = fd.Convertible(fd.Bond(3, 100, 0.08, calls=[fd.Window(0, 3, 105)]), 1)
    assert fd.price(convertible, STOCK.replace(spot=150)).value == pytest.approx(150, abs=1e-6)


def test_convertible_with_zero_ratio_equals_bond():
    rates = fd.BlackScholes(100, MODEL, 0.2, rate_correlation=0.4)
    bond = fd.Bond(3, 100, 0.05, calls=[fd.Window(1, 3, 101)])
    result = fd.price(fd.Convertible(bond, 0), rates, tol=1e-2)
    assert result.value == pytest.approx(fd.price(bond, MODEL).value, abs=1e-2)


def test_convertible_under_constant_variance_heston_matches_black_scholes():
    convertible = fd.Convertible(fd.Bond(2, 100, 0.04, puts=[fd.Window(1, 1, 104)]), 1)
    heston = fd.Heston(100, 0.05, 0.04, 1, 0.04, 1e-4, 0, dividend_yield=0.04)
    expected = fd.price(convertible, STOCK.replace(dividend_yield=0.04)).value
    assert fd.price(convertible, heston, tol=1e-2).value == pytest.approx(expected, abs=1e-2)


def test_barrier_wraps_convertible():
    convertible = fd.Convertible(fd.Bond(3), 1)
    arguments = (3, 100, 0.05, 0.2)
    expected = 100 * analytic.no_touch(*arguments, lower=70) + analytic.barrier(
        "call", 100, *arguments, lower=70
    )
    early = fd.price(fd.Barrier(convertible, lower=70), STOCK, tol=1e-3).value
    # The holder converts just before the barrier, for shares worth 70.
    assert early == pytest.approx(
        expected + 70 * analytic.one_touch(*arguments, lower=70), abs=1e-3
    )


def test_bond_option_and_convertible_reject_invalid_arguments():
    with pytest.raises(ValueError, match=r"expiry must be .* outlive its bond, but is 6"):
        fd.BondOption("call", 100, 6, fd.Bond(5))
    with pytest.raises(TypeError, match="bond must be a Bond"):
        fd.Convertible(fd.Vanilla("call", 100, 1), 1)
    with pytest.raises(TypeError, match=r"short_rate.*HullWhite"):
        fd.price(fd.BondOption("call", 80, 1, fd.Bond(5)), STOCK)
    with pytest.raises(TypeError, match=r"spot.*BlackScholes"):
        fd.price(fd.Convertible(fd.Bond(5), 1), MODEL)
