"""A user's contract with dates, schedules and floating rates."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd
from families import check_price
from fdprice import analytic
from fdprice.protocol import Terms, list_periods, maximum, where
from manual import load_definitions

page = load_definitions("own-contracts.md")
MARKET = (100, 0.04, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
TODAY = date(2027, 1, 8)
DATES = tuple(TODAY + timedelta(days) for days in (-30, 0, 60, 150))


@dataclass(frozen=True, slots=True)
class DigitalStrip(fd.Contract):
    dates: tuple
    strike: float

    def terms(self, market):
        times = market.to_years(self.dates)
        terms = Terms(market, times[-1])
        terms.layer().pay(times, where(market.spot >= self.strike, 1.0, 0.0))
        return terms


@dataclass(frozen=True)
class Underlying(fd.Contract):
    option: fd.Contract

    def terms(self, market):
        return self.option.terms(market)


STRIP = DigitalStrip(DATES, 98.0)


def compute_strip_value(strike=98, days_a_year=365):
    times = np.array([60, 150]) / days_a_year
    return (strike <= 100) + analytic.digital("call", strike, times, *MARKET).sum()


@pytest.mark.parametrize("dates", [DATES, list(map(str, DATES)), np.array(DATES, "M8[D]")])
@pytest.mark.parametrize("days_a_year", [365, 360])
def test_to_years_uses_day_count_and_skips_past_dates(dates, days_a_year):
    expected, day_count = compute_strip_value(98, days_a_year), f"actual/{days_a_year}"
    check_price(DigitalStrip(dates, 98), STOCK, expected, as_of=TODAY, day_count=day_count)


def test_to_years_without_as_of_raises():
    fd.price(STRIP, STOCK, as_of=TODAY)  # which must leave no calendar on the contract
    with pytest.raises(ValueError, match="as_of must be given, since contract DigitalStrip has"):
        fd.price(STRIP, STOCK)


def test_calendar_reaches_nested_contracts():
    for wrapper in (fd.Barrier(STRIP, upper=1e4), Underlying(Underlying(STRIP))):
        check_price(wrapper, STOCK, compute_strip_value(), as_of=TODAY)
    foreign = fd.ForeignAsset(100, 1.0, 0.04, 0.04, 0.25, 0.1, 0, dividend_yield=0.02)
    check_price(fd.Translated(STRIP, "quanto"), foreign, compute_strip_value(), as_of=TODAY)
    expected = analytic.black_scholes("put", 100, 150 / 365, *MARKET)
    check_price(Underlying(fd.Vanilla("put", 100, DATES[-1])), STOCK, expected, as_of=TODAY)


def test_calendar_reaches_every_entry_point():
    expected = pytest.approx(compute_strip_value(), abs=1e-3)
    assert fd.risk(STRIP, STOCK, as_of=TODAY).value == expected
    assert fd.price_many([(STRIP, STOCK)], as_of=TODAY)[0].value == expected
    pricer = fd.compile(STRIP, STOCK, ["contract.strike"], as_of=TODAY)
    actual = pricer(**{"contract.strike": 104.0}).value
    assert actual == pytest.approx(compute_strip_value(104), abs=1e-3)


def test_rule_on_unconverted_date_names_to_years():
    class Unconverted(fd.Contract):
        def terms(self, market):
            Terms(market, 1.0).layer().pay(DATES, 1.0)

    with pytest.raises(TypeError, match=r"when must be in years.*market\.to_years"):
        fd.price(Unconverted(), STOCK, as_of=TODAY)


SCHEDULE = fd.Schedule(2, "actual/360", roll="modified_following")
START, MATURITY = date(2027, 3, 31), date(2029, 9, 30)
FLOATER = page.CallableCappedFloater(START, MATURITY, SCHEDULE, 0, 0.045, date(2030, 1, 1))


@pytest.mark.parametrize(
    "model",
    [
        fd.HullWhite(fd.ZeroCurve([1, 3], [0.03, 0.04]), 0.05, 0.01, projection=0.042),
        fd.CIR(0.04, 0.5, 0.05, 0.1),
    ],
)
def test_term_rate_gives_swap_less_cap(model):
    def compute_value(contract):
        return fd.price(contract, model, as_of=TODAY, tol=1e-4).value

    floating = compute_value(fd.Swap(START, MATURITY, 0, notional=100, schedule=SCHEDULE))
    cap = compute_value(fd.Cap(START, MATURITY, 0.045, notional=100, schedule=SCHEDULE))
    principal = compute_value(fd.Bond(date(2029, 9, 28), 100))
    check_price(FLOATER, model, principal + floating - cap, 1e-3, as_of=TODAY)


def test_callable_floater_matches_vasicek_quadrature():
    """Each step is a Gaussian integral under the measure of the bond that matures at its end."""
    rate, kappa, theta, sigma = 0.04, 0.3, 0.05, 0.02
    rates = np.linspace(-0.15, 0.25, 2001)
    decay, bonds = np.exp(-kappa), analytic.vasicek_bond(1, rates, kappa, theta, sigma)
    means = theta + (rates - theta) * decay - (sigma * (1 - decay) / kappa) ** 2 / 2
    kernel = np.exp(-((rates - means[:, None]) ** 2) * kappa / (sigma**2 * (1 - decay**2)))
    values = np.full_like(rates, 100)
    for start in reversed(range(5)):
        coupons = 100 * np.minimum(1 / bonds - 1 + 0.01, 0.06)
        values = bonds * (coupons + kernel @ values / kernel.sum(axis=1))
        values = np.minimum(values, 100) if start >= 2 else values
    floater = page.CallableCappedFloater(0, 5, 1, 0.01, 0.06, first_call=2)
    model = fd.Vasicek(rate, kappa, theta, sigma)
    check_price(floater, model, np.interp(rate, rates, values), 1e-3)


def test_seasoned_floater_pays_its_fixing():
    floater, as_of = replace(FLOATER, cap=1, fixing=0.03), date(2027, 6, 30)
    expected = (100 + 3 * 183 / 360) * np.exp(-0.04 * 92 / 365)
    check_price(floater, fd.HullWhite(0.04, 0.05, 0.01), expected, 1e-3, as_of=as_of)


def test_list_periods_rolls_dates_and_lags_payments():
    found = []

    class Recorder(fd.Contract):
        def terms(self, market):
            found.extend(list_periods(market, START, MATURITY, SCHEDULE, payment_lag=2))
            return STRIP.terms(market)

    fd.price(Recorder(), STOCK, as_of=TODAY)
    days = [date(2029, 3, 30), date(2029, 9, 28), date(2029, 10, 2)]
    assert len(found) == 5
    assert found[-1] == pytest.approx((*fd.year_fraction(TODAY, days), 182 / 360))


def test_overlapping_discount_factors_match_bond_options():
    @dataclass
    class BondCalls(fd.Contract):
        def terms(self, market):
            terms = Terms(market, 3.0, scale=1)
            calls = terms.layer()
            for start, end in ((0.5, 2.0), (1.0, 3.0), (1.5, 2.0), (2.0, 2.5)):
                calls.pay(start, maximum(terms.build_discount_factor(start, end) - 0.95, 0))
            return terms

    expected = analytic.hull_white_bond_option(
        "call", 0.95, [0.5, 1, 1.5, 2], [2, 3, 2, 2.5], 0.04, 0.05, 0.02
    )
    check_price(BondCalls(), fd.HullWhite(0.04, 0.05, 0.02), expected.sum(), 1e-6)


def test_variance_swap_under_heston_matches_mean_variance():
    """With a deterministic variance, each squared log-return has a known mean."""
    times = np.arange(13) / 12
    variances = np.diff(0.06 * times + (0.03 - 0.06) * -np.expm1(-2 * times) / 2)
    expected = np.sum(variances + (0.04 / 12 - variances / 2) ** 2) - 0.05
    model = fd.Heston(100, 0.04, 0.03, 2, 0.06, 1e-3, 0)
    swap = page.VarianceSwap(tuple(times[1:]), 0.05, 100)
    assert len(check_price(swap, model, np.exp(-0.04) * expected, 2e-5).nodes) == 2
