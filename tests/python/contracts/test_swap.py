from datetime import date

import numpy as np
import pytest

import fdprice as fd
from short_rates import CURVE, generate_models, price_jamshidian, price_zero_bond, price_zero_option

MODEL = fd.Vasicek(0.03, 0.15, 0.05, 0.012)


def compute_value(contract, model=MODEL, **options):
    return fd.price(contract, model, **{"tol": 1e-7, **options}).value


def price_legs(model, dates):
    factors = price_zero_bond(model, np.array(dates, dtype=float))
    return factors[0] - factors[-1], np.diff(dates) @ factors[1:]


@pytest.mark.parametrize(
    "dates", [[0, 0.5, 1, 1.5, 2], [1, 1.5, 2, 2.5], [1, 1.2, 1.7, 2.2], [3, 3.25]]
)
def test_swap_value_and_par_rate_match_legs(dates):
    swap = fd.Swap(dates[0], dates[-1], 0.04)
    for model in generate_models(4, 2):
        floating, annuity = price_legs(model, dates)
        assert compute_value(swap, model) == pytest.approx(floating - 0.04 * annuity, abs=1e-7)
        assert compute_value(swap.replace(payer=False), model) == pytest.approx(
            0.04 * annuity - floating, abs=1e-7
        )
        assert fd.par_rate(swap, model) == pytest.approx(floating / annuity, abs=1e-8)


def test_par_rate_returns_float_or_array():
    swap = fd.Swap(1, 4, 0.0)
    # The limit of Table 6.5 of Tavella and Randall (2000).
    rate = fd.par_rate(swap, fd.CIR(0.05, 0.8, 0.05, 0.3))
    assert type(rate) is float
    assert rate == pytest.approx(0.0483011, abs=1e-7)
    flat = np.array([-0.01, 0.03])
    rates = fd.par_rate(swap, fd.HullWhite(flat, 0.1, 0.01))
    np.testing.assert_allclose(rates, 2 * np.expm1(flat / 2), rtol=0, atol=1e-8)


def test_current_period_pays_fixing():
    floating, annuity = price_legs(MODEL, [0.3, 0.8, 1.3])
    current_period = 0.5 * (0.07 - 0.04) * price_zero_bond(MODEL, 0.3)
    swap = fd.Swap(-1.7, 1.3, 0.04, fixing=0.07)
    assert compute_value(swap) == pytest.approx(
        current_period + floating - 0.04 * annuity, abs=1e-7
    )
    for kind, payment in ((fd.Cap, current_period), (fd.Floor, 0)):
        remaining_value = compute_value(kind(0.3, 1.3, 0.04))
        assert compute_value(kind(-1.7, 1.3, 0.04, fixing=0.07)) == pytest.approx(
            remaining_value + payment, abs=2e-7
        )
    assert compute_value(fd.Swaption(swap, [0])) == pytest.approx(
        max(floating - 0.04 * annuity, 0), abs=1e-7
    )


@pytest.mark.parametrize("model", [MODEL, fd.CIR(0.03, 0.2, 0.05, 0.2)])
@pytest.mark.parametrize(("payer", "kind"), [(True, "put"), (False, "call")])
def test_european_swaption_equals_option_on_fixed_leg(model, payer, kind):
    times = np.arange(3.0, 9)
    expected = price_jamshidian(model, kind, 1, 2, times, 0.04 + (times == 8))
    swaption = fd.Swaption(fd.Swap(2, 8, 0.04, 1, payer=payer))
    assert compute_value(swaption, model, tol=1e-6) == pytest.approx(expected, abs=1e-6)


def test_swaption_exercise_enters_only_future_periods():
    swap = fd.Swap(1, 6, 0.04, 1)
    assert compute_value(fd.Swaption(swap, [3])) == pytest.approx(
        compute_value(fd.Swaption(swap.replace(start=3))), abs=2e-7
    )
    payer, receiver = (
        compute_value(fd.Swaption(swap.replace(payer=side), [2.5])) for side in (True, False)
    )
    assert payer - receiver == pytest.approx(compute_value(swap.replace(start=3)), abs=3e-7)


def test_bermudan_receiver_equals_call_in_callable_bond():
    model, times = fd.HullWhite(CURVE, 0.05, 0.01), list(range(1, 8))
    swaption = fd.Swaption(fd.Swap(1, 8, 0.035, 1, 100, payer=False), times)
    bond = fd.Bond(8, 100, 0.035, 1)
    called = bond.replace(calls=[fd.Window(t, t, 100) for t in times])
    bermudan, straight, callable_ = (
        compute_value(x, model, tol=1e-4) for x in (swaption, bond, called)
    )
    assert bermudan == pytest.approx(straight - callable_, abs=3e-4)
    assert (
        bermudan
        > max(compute_value(swaption.replace(exercise=[t]), model, tol=1e-3) for t in times) + 0.1
    )
    assert compute_value(swaption, model, method=fd.Lattice(0.002)) == pytest.approx(
        bermudan, abs=2e-3
    )


def test_american_swaption_on_forward_swap_equals_european():
    swap = fd.Swap(2, 5, 0.04)
    european = compute_value(fd.Swaption(swap), tol=1e-6)
    assert compute_value(fd.Swaption(swap, "american"), tol=1e-6) == pytest.approx(
        european, abs=2e-6
    )


def test_dated_swaption_includes_every_period():
    dates = [date(year, 3, 1) for year in range(2027, 2037)]
    dated = fd.Swaption(fd.Swap(dates[0], dates[-1], 0.04, 1), dates[:-1])
    plain = fd.Swaption(fd.Swap(1, 10, 0.04, 1), list(range(1, 10)))
    today = date(2026, 3, 1)
    assert compute_value(dated, tol=1e-6, as_of=today) == pytest.approx(
        compute_value(plain, tol=1e-6), rel=2e-3
    )
    assert fd.par_rate(dated.swap, MODEL, as_of=today) == pytest.approx(
        fd.par_rate(plain.swap, MODEL), abs=2e-5
    )


@pytest.mark.parametrize(("kind", "on_bond"), [(fd.Cap, "put"), (fd.Floor, "call")])
def test_cap_and_floor_equal_strips_of_bond_options(kind, on_bond):
    resets = np.arange(0, 4, 0.25)
    for model in generate_models(5, 3):
        expected = 101 * price_zero_option(model, on_bond, 1 / 1.01, resets, resets + 0.25).sum()
        assert abs(compute_value(kind(0, 4, 0.04, 4, 100), model, tol=1e-4) - expected) <= 1e-4, (
            model
        )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.Swap(3, 2, 0.04), "end must be after the start"),
        (lambda: fd.Swap(-0.2, 1.8, 0.04), "fixing must be given"),
        (lambda: fd.Cap(0, 2, 0.04, notional=0), "notional must be positive"),
        (lambda: fd.Swaption(fd.Swap(1, 5, 0.04, 1), [1, 4.5]), "exercise must end by .* 4,"),
        (lambda: fd.Swaption(fd.Swap(-1, 5, 0.04)), "swap.start must be today or later"),
        (lambda: fd.par_rate(fd.Swap(-1, 0, 0.04), MODEL), "annuity"),
    ],
)
def test_swap_rejects_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
