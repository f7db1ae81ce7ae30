"""Phoenix notes, forward starts, cliquets, target redemption forwards and options on options."""

import pickle
from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd
import structured_prices as reference
from families import check_price, space_dates
from fdprice import analytic
from monte_carlo import Paths

MARKET = (100, 0.05, 0.25, 0.02)
STOCK = fd.BlackScholes(*MARKET)
CURVES = fd.BlackScholes(
    100,
    fd.ZeroCurve([0.26, 0.7, 2], [0.01, 0.05, 0.06]),
    fd.VolCurve([0.4, 1], [0.3, 0.24]),
    dividends=[fd.ProportionalDividend(0.6, 0.02)],
)
MERTON = fd.Merton(100, 0.05, 0.2, 0.5, -0.1, 0.15)
# These equal STOCK, but need the general form: a fixing's own axis, or a discount layer.
FLAT_TABLE = STOCK.replace(vol=fd.LocalVolTable([50, 150], [0], [[0.25, 0.25]]))
FLAT_SHORT_RATE = STOCK.replace(rate=fd.HullWhite(0.05, 0.1, 1e-5))
DATES = space_dates(4)
CALL, PUT = fd.Vanilla("call", 105, 0.75), fd.Vanilla("put", 98, 1)

PHOENIX = fd.Autocallable(
    DATES, 100, [105, 100, 85, 75], 70, 0.02, monitoring=DATES, coupon_barrier=85, memory=True
)
DEFERRED = PHOENIX.replace(payment_dates=np.add(DATES, 0.3))
FORWARD_START = fd.ForwardStart("put", 0.95, 0.3, 1)
CLIQUET = fd.Cliquet([0, *DATES], -0.05, 0.08, global_floor=0.02)
TARF = fd.TargetRedemptionForward(95, DATES, 25, leverage=2)
ACCUMULATOR = fd.Accumulator(90, DATES, 115)
GEOMETRIC = fd.Asian("call", 100, 1, DATES, average="geometric")
REFERENCES = {
    "phoenix": (DEFERRED.replace(missed=2), reference.price_phoenix),
    "phoenix_without_memory": (PHOENIX.replace(memory=False), reference.price_phoenix),
    "breached_phoenix": (PHOENIX.replace(breached=True), reference.price_phoenix),
    "forward_start": (FORWARD_START, reference.price_forward_start),
    "cliquet": (CLIQUET, reference.price_cliquet),
    "cliquet_with_slack_floor": (CLIQUET.replace(global_floor=-1), reference.price_cliquet),
    "tarf": (TARF, reference.price_target_redemption),
    "capped_tarf": (TARF.replace(final="capped"), reference.price_target_redemption),
    "seasoned_tarf": (
        TARF.replace(dates=[-0.1, *DATES], final="none", accumulated=8),
        reference.price_target_redemption,
    ),
    "accumulator": (ACCUMULATOR.replace(dates=[-0.1, *DATES]), reference.price_accumulator),
    "compound": (fd.Compound("put", 7, 0.3, PUT), reference.price_compound),
    "chooser": (fd.Chooser(0.3, CALL, PUT), reference.price_chooser),
}


@pytest.mark.parametrize("model", [STOCK, CURVES, MERTON], ids=["flat", "curves", "merton"])
@pytest.mark.parametrize("name", REFERENCES)
def test_structured_product_matches_quadrature(name, model):
    contract, formula = REFERENCES[name]
    check_price(contract, model, formula(contract, model), 2e-2 if model is MERTON else 3e-3)


@pytest.mark.parametrize(
    ("name", "model"),
    [("forward_start", FLAT_TABLE), ("cliquet", FLAT_TABLE), ("phoenix", FLAT_SHORT_RATE)],
)
def test_general_form_matches_quadrature(name, model):
    contract, formula = REFERENCES[name]
    result = check_price(contract, model, formula(contract, STOCK), 3e-2)
    assert result.transform == "none"


def test_fixing_numeraire_removes_axis_under_heston():
    heston = fd.Heston(100, 0.03, 0.04, 1.5, 0.05, 0.3, -0.7)
    # The Fourier price of the option, integrated over the law of the variance at its start.
    result = check_price(fd.ForwardStart("call", 1, 0.5, 1), heston, 6.41362, 1e-3)
    assert (result.transform, len(result.nodes)) == ("numeraire", 2)
    paths = Paths(heston, DATES, 100_000, dt=1 / 64)
    returns = np.diff(paths.spots, axis=0, prepend=100) / np.insert(paths.spots[:-1], 0, 100, 0)
    payoffs = 100 * np.maximum(np.clip(returns, -0.05, 0.08).sum(axis=0), 0.02)
    result = fd.price(CLIQUET, heston, tol=2e-2)
    assert len(result.nodes) == 3
    assert result.value == pytest.approx(paths.discounts[-1] * payoffs.mean(), abs=0.12)


def test_barrier_on_forward_start_monitors_spot():
    """The numeraire rescales the spot at the fixing, so it must not apply."""
    paths = Paths(STOCK, DATES, 400_000)
    alive = (paths.spots < 115).all(axis=0)
    payoffs = alive * np.maximum(paths.spots[-1] - 0.9 * paths.spots[0], 0)
    option = fd.Barrier(fd.ForwardStart("call", 0.9, 0.25, 1), upper=115, monitoring=DATES)
    check_price(option, STOCK, paths.discounts[-1] * payoffs.mean(), 4e-2)


@pytest.mark.parametrize("loss", [0.4, 1])
def test_forward_start_and_geometric_asian_continue_after_default(loss):
    hazard, rng = 0.2, np.random.default_rng(3)
    paths, times = Paths(STOCK, DATES, 400_000), np.array(DATES)[:, None]
    default = rng.exponential(1 / hazard, 400_000)
    drift = np.exp(hazard * loss * np.minimum(times, default))
    spots = paths.spots * drift * np.where(default < times, 1 - loss, 1)
    model = fd.JumpToDefault(STOCK, hazard, stock_loss=loss)
    for contract, gains in (
        (fd.ForwardStart("put", 1, 0.25, 1), spots[0] - spots[-1]),
        (GEOMETRIC.replace(kind="put"), 100 - spots.prod(axis=0) ** 0.25),
    ):
        payoffs = paths.discounts[-1] * np.maximum(gains, 0)
        result = fd.price(contract, model, tol=0.05)
        assert result.value == pytest.approx(payoffs.mean(), abs=0.05 + 4 * payoffs.std() / 632)


def test_phoenix_inside_barrier_loses_missed_coupons():
    """A knock-out that is certain on the first date leaves only its rebate."""
    note = fd.Barrier(PHOENIX.replace(missed=3), lower=1e4, monitoring=[0.25], rebate=5)
    check_price(note, STOCK, 5 * np.exp(-0.05 * 0.25))


def test_phoenix_on_dominated_asset_equals_single_asset_note():
    model = fd.MultiAsset([1e4, 100], 0.05, [0.2, 0.25], 0.5, [0, 0.02])
    note = DEFERRED.replace(monitoring="continuous")
    check_price(note, model, fd.price(note, STOCK, tol=1e-4).value, 2e-2)


def test_phoenix_between_date_and_payment_needs_unpaid_coupon():
    note = DEFERRED.replace(
        dates=np.subtract(DATES, 0.3), monitoring=[0.7], payment_dates=[0.25, 0.5, 0.75, 1]
    )
    with pytest.raises(ValueError, match="unpaid must have one entry for each of the 1 past"):
        fd.price(note, STOCK)
    expected = reference.price_phoenix(note, STOCK) + 4 * np.exp(-0.05 * 0.25)
    check_price(note.replace(unpaid=[4]), STOCK, expected, 1e-3)
    missed = note.replace(missed=1)
    check_price(missed, STOCK, reference.price_phoenix(missed, STOCK), 1e-3)


@pytest.mark.parametrize(("spot", "coupon_count"), [(84.99, 0), (85, 3), (85.01, 3)])
def test_phoenix_decides_todays_coupon_at_spot(spot, coupon_count):
    model = STOCK.replace(spot=spot)
    later = PHOENIX.replace(triggers=100, missed=0 if coupon_count else 3)
    expected = 2 * coupon_count + reference.price_phoenix(later, model)
    check_price(later.replace(dates=[0, *DATES], triggers=100, missed=2), model, expected, 1e-3)


@pytest.mark.parametrize("spot", [90, 95, 119.99, 120, 120.01])
def test_target_redemption_decides_todays_fixing_at_spot(spot):
    model, gain = STOCK.replace(spot=spot), spot - 95
    expected = gain * (2 if gain < 0 else 1)
    if gain < 25:
        expected += reference.price_target_redemption(TARF.replace(accumulated=max(gain, 0)), model)
    check_price(TARF.replace(dates=[0, *DATES]), model, expected, 2e-2)


def test_target_redemption_converges_at_default_tolerance():
    euro = fd.BlackScholes(1.1, 0.04, 0.08, 0.025)
    tarf = fd.TargetRedemptionForward(1.08, space_dates(12), 0.1, leverage=2)
    check_price(tarf, euro, reference.price_target_redemption(tarf, euro), 1.1e-5)


def test_target_out_of_reach_gives_strip_of_options():
    calls, puts = (analytic.black_scholes(x, 95, DATES, *MARKET).sum() for x in ("call", "put"))
    check_price(TARF.replace(target=1e6), STOCK, calls - 2 * puts, 1e-2)


@pytest.mark.parametrize(("start", "fixing"), [(-0.5, 92), (0, 92), (0, None)])
def test_started_forward_start_equals_vanilla(start, fixing):
    option = FORWARD_START.replace(start=start, fixing=fixing)
    vanilla = fd.Vanilla("put", 0.95 * (fixing or 100), 1)
    expected = fd.price(vanilla, STOCK, tol=1e-5)
    assert check_price(option, STOCK, expected.value).delta == pytest.approx(expected.delta, 1e-3)
    assert fd.risk(option, STOCK, ["spot"])["spot"] == pytest.approx(expected.delta, 1e-3)


def test_cliquet_prices_on_each_stage_of_its_life():
    days = [date(2027, 1, 8) + timedelta(91 * i) for i in range(4)]
    fixings = [90, 97, 103]
    for elapsed in (-10, 0, 1, 91, 150, 182, 200, 273):
        as_of = days[0] + timedelta(elapsed)
        cliquet = CLIQUET.replace(dates=days, past_fixings=fixings[: sum(x < as_of for x in days)])
        expected = reference.price_cliquet(cliquet.in_years(as_of), STOCK)
        check_price(cliquet, STOCK, expected, 2e-3, as_of=as_of)


def test_cliquet_risk_holds_todays_fixing():
    delta = fd.price(CLIQUET, STOCK, tol=1e-2).delta
    seasoned = CLIQUET.replace(dates=[-1e-6, *DATES], past_fixings=[100])
    up, down = (reference.price_cliquet(seasoned, STOCK.replace(spot=x)) for x in (100.5, 99.5))
    assert delta == pytest.approx(up - down, rel=1e-2)
    assert fd.risk(CLIQUET, STOCK, ["spot"], tol=1e-2)["spot"] == pytest.approx(delta, rel=1e-2)


@pytest.mark.parametrize(
    ("contract", "name", "values"),
    [
        (PHOENIX, "coupon_barrier", [70, 90]),
        (FORWARD_START, "moneyness", [0.9, 1.1]),
        (CLIQUET, "global_floor", [-1, 0.05]),
        (TARF, "target", [10, 30]),
        (ACCUMULATOR, "barrier", [105, 120]),
        (fd.Compound("call", 5, 0.3, PUT), "expiry", [0.2, 0.6]),
        (fd.Chooser(0.3, CALL, PUT), "time", [0.2, 0.6]),
        (GEOMETRIC, "strike", [90, 110]),
    ],
)
def test_batch_and_compiled_pricer_match_single_prices(contract, name, values):
    tol = 2e-2
    singles = [fd.price(contract.replace(**{name: x}), STOCK, tol=tol).value for x in values]
    check_price(contract.replace(**{name: values}), STOCK, singles, tol)
    pricer = pickle.loads(pickle.dumps(fd.compile(contract, STOCK, [name], tol=tol)))
    assert [pricer(**{name: x}).value for x in values] == pytest.approx(singles, abs=tol)


def test_compound_satisfies_parity_with_dividend_after_its_expiry():
    model = STOCK.replace(dividends=[fd.CashDividend(0.6, 4)])
    call, put = fd.price(fd.Compound(["call", "put"], 8, 0.3, PUT), model, tol=1e-4).value
    assert call - put == pytest.approx(fd.price(PUT, model).value - 8 * np.exp(-0.015), abs=2e-3)


def test_chooser_today_takes_larger_american_value():
    options = CALL.replace(exercise="american"), PUT.replace(expiry=0.5, exercise="american")
    for spot in (80, 110):
        model = STOCK.replace(spot=spot)
        expected = max(fd.price(option, model, tol=1e-4).value for option in options)
        check_price(fd.Chooser(0, *options), model, expected, 2e-3)


def test_chooser_accepts_underlyings_with_later_fixings():
    """At zero rates and at the money, the longer option is always worth more."""
    model, call = fd.BlackScholes(100, 0, 0.25), fd.ForwardStart("call", 1, 0.5, 1)
    chooser = fd.Chooser(0.25, call, fd.ForwardStart("put", 1, 0.5, 0.75))
    check_price(chooser, model, reference.price_forward_start(call, model), 5e-2)


@pytest.mark.parametrize("strike", [98, None])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_seasoned_geometric_asian_matches_closed_form(kind, strike):
    option = GEOMETRIC.replace(
        kind=kind,
        strike=strike,
        fixings=[-0.25, 0.25, 0.5, 0.75],
        weights=[1, 2, 3, 1],
        past_fixings=[91],
    )
    check_price(option, CURVES, reference.price_geometric_asian(option, CURVES), 2e-3)


def test_continuous_geometric_asian_matches_closed_form():
    """Kemna and Vorst: a third of the variance, and a lower drift."""
    vol, dividend_yield = 0.25 / 3**0.5, (0.05 + 0.02 + 0.25**2 / 6) / 2
    expected = analytic.black_scholes("call", 100, 1, 100, 0.05, vol, dividend_yield)
    check_price(GEOMETRIC.replace(fixings="continuous"), STOCK, expected, 2e-3)


def test_geometric_asian_exercised_at_expiry_equals_european():
    expected = reference.price_geometric_asian(GEOMETRIC, STOCK)
    check_price(GEOMETRIC.replace(exercise=[1]), STOCK, expected, 5e-3)


@pytest.mark.parametrize(
    ("contract", "changes", "message"),
    [
        (PHOENIX, {"coupon_barrier": None}, "coupon_barrier must be given with memory"),
        (PHOENIX, {"memory": False, "missed": 1}, "missed must be 0 unless memory"),
        (PHOENIX, {"payment_dates": [1]}, "payment_dates must have one entry for each of the 4"),
        (PHOENIX, {"payment_dates": [1, 1, 0.7, 1]}, r"payment_dates\[2\] must be no earlier"),
        (PHOENIX, {"unpaid": [2]}, "payment_dates must be given with unpaid"),
        (FORWARD_START, {"start": -0.1}, "fixing must be given"),
        (FORWARD_START, {"fixing": 100}, "fixing must be None"),
        (FORWARD_START, {"start": 2}, "start must be no later than the expiry"),
        (FORWARD_START, {"moneyness": 0}, "moneyness must be positive"),
        (CLIQUET, {"dates": [1]}, "dates must hold the initial fixing"),
        (CLIQUET, {"local_floor": 0.1}, "local_floor must be at most local_cap"),
        (CLIQUET, {"dates": [-1, 1]}, "past_fixings must have one entry for each of the 1 dates"),
        (TARF, {"accumulated": 25}, "accumulated must be below target"),
        (TARF, {"final": "part"}, "final must be one of"),
        (TARF, {"dates": [-1]}, "the last of dates must be today or later"),
        (ACCUMULATOR, {"barrier": 90}, "barrier must be above strike"),
        (ACCUMULATOR, {"leverage": -1}, "leverage must be zero or more"),
        (fd.Compound("call", 5, 0.3, PUT), {"expiry": 2}, "no later than the expiry of option"),
        (fd.Chooser(0.3, CALL, PUT), {"time": 0.8}, "no later than the expiry of call"),
        (GEOMETRIC, {"average": "harmonic"}, "average must be one of"),
    ],
)
def test_structured_products_reject_invalid_arguments(contract, changes, message):
    with pytest.raises(ValueError, match=message):
        contract.replace(**changes)


@pytest.mark.parametrize(
    "option",
    [fd.Barrier(PUT, upper=120), fd.Barrier(PUT, upper=120, monitoring=DATES), GEOMETRIC],
)
def test_compound_rejects_option_that_depends_on_earlier_path(option):
    with pytest.raises(ValueError, match=r"option must have no continuous .* before expiry"):
        fd.price(fd.Compound("call", 5, 0.3, option), STOCK)


def test_dated_asian_accepts_past_fixings():
    days, as_of = [date(2027, month, 1) for month in (1, 3, 6)], date(2027, 2, 1)
    option = GEOMETRIC.replace(expiry=days[-1], fixings=days, past_fixings=[90])
    expected = reference.price_geometric_asian(option.in_years(as_of), STOCK)
    check_price(option, STOCK, expected, 2e-3, as_of=as_of)


def test_scenario_rolls_discount_layers_of_deferred_payments():
    shift, models = [fd.Shift(days=73)], {"stock": FLAT_SHORT_RATE}
    result = fd.run_scenarios([fd.Position(DEFERRED, "stock")], models, shift, tol=1e-2)
    times = {
        x: np.subtract(getattr(DEFERRED, x), 0.2) for x in ("dates", "monitoring", "payment_dates")
    }
    later = reference.price_phoenix(DEFERRED.replace(**times), STOCK)
    assert result.pnl[0, 0] == pytest.approx(
        later - reference.price_phoenix(DEFERRED, STOCK), abs=2e-2
    )
