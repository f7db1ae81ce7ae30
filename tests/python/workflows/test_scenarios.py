"""`run_scenarios`, against closed forms and against repricing."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pytest

import fdprice as fd
from fdprice._workflows._portfolio import _scenario_pricer
from fdprice.protocol import Bump, Dynamics, Factor, level, steps
from test_pairs import SUPPORTED_PAIRS, build_contracts, build_models

TODAY = date(2027, 1, 8)
TOL = 1e-3
STOCK = fd.BlackScholes(100, 0.04, 0.25)


def add_days(days):
    return TODAY + timedelta(days)


def compute_pnl(contract, model, shifts, tol=TOL):
    result = fd.run_scenarios(
        [fd.Position(contract, "X")], {"X": model}, shifts, tol=tol, as_of=TODAY
    )
    return result.pnl[:, 0]


def compute_value(contract, model, days=0, tol=TOL):
    return fd.price(contract, model, tol=tol, as_of=add_days(days)).value


def test_run_scenarios_matches_closed_forms_within_its_errors():
    strikes, days, quantities = np.array([90, 100, 115]), np.array([10, 200, 400]), [3, -2, 5]
    positions = [
        fd.Position(fd.Vanilla("put", int(strike), add_days(int(day))), "X", quantity)
        for strike, day, quantity in zip(strikes, days, quantities, strict=True)
    ]
    shifts = [fd.Shift(), fd.Shift(-0.2), fd.Shift(0.1, 0.05, -0.01), fd.Shift(-0.15, days=30)]
    result = fd.run_scenarios(positions, {"X": STOCK}, shifts, tol=TOL, as_of=TODAY)
    values = np.array(
        [
            fd.analytic.black_scholes(
                "put",
                strikes,
                np.maximum(days - x.days, 0) / 365,
                100 * (1 + x.spot),
                0.04 + x.rate,
                0.25 + x.vol,
            )
            for x in shifts
        ]
    )
    assert np.all(np.abs(result.pnl - (values - values[0]) * quantities) <= result.error + 1e-6)
    assert np.all(result.error <= 2 * TOL * np.abs(quantities))
    assert not result.pnl[0].any()
    assert result.table()["pnl"] == pytest.approx(result.pnl.sum(axis=1))
    assert result.table("underlying")["pnl"] == pytest.approx(result.pnl.sum(axis=1))
    assert result.to_pandas("position").pnl.tolist() == result.pnl.ravel().tolist()


PUT = fd.Vanilla("put", 100, add_days(365), "american")
TABLE = fd.LocalVolTable([70, 130], [TODAY, add_days(400)], [[0.35, 0.2], [0.25, 0.15]])
CURVE = fd.ZeroCurve([add_days(90), add_days(700)], [0.06, 0.03], as_of=TODAY)
DIVIDENDS = [fd.CashDividend(add_days(days), 2) for days in (30, 200)]
HESTON = fd.Heston(100, 0.04, 0.04, 1.5, 0.05, 0.4, -0.6)
ASSETS = fd.MultiAsset([100, 90], 0.04, [0.2, 0.3], 0.4)
FOREIGN = fd.ForeignAsset(100, 1.25, 0.04, 0.02, 0.25, 0.1, 0.3)


@pytest.mark.parametrize(
    ("contract", "model", "shift", "shifted"),
    [
        (
            PUT,
            STOCK.replace(vol=TABLE),
            fd.Shift(-0.1, 0.03),
            fd.BlackScholes(90, 0.04, TABLE.replace(vols=np.add(TABLE.vols, 0.03))),
        ),
        (
            PUT,
            STOCK.replace(vol=fd.LocalVol(lambda spot, _: 2.5 / np.sqrt(spot))),
            fd.Shift(0.1, 0.03),
            fd.BlackScholes(110, 0.04, fd.LocalVol(lambda spot, _: 2.5 / np.sqrt(spot) + 0.03)),
        ),
        (PUT, HESTON, fd.Shift(vol=0.1), HESTON.replace(v0=0.09)),
        (
            PUT,
            fd.JumpToDefault(STOCK, 0.03),
            fd.Shift(0.1, rate=0.01),
            fd.JumpToDefault(fd.BlackScholes(110, 0.05, 0.25), 0.03),
        ),
        (
            fd.Basket("call", 95, 1, [0.5, 0.5]),
            ASSETS,
            fd.Shift(0.1, 0.05),
            ASSETS.replace(spots=[110, 99], vols=[0.25, 0.35]),
        ),
        (fd.Translated(PUT, "quanto"), FOREIGN, fd.Shift(0.1), FOREIGN.replace(spot=110)),
        (fd.Barrier(PUT, lower=85, rebate=1), STOCK, fd.Shift(-0.2), STOCK.replace(spot=80)),
        (
            fd.Bond(5, coupon=0.05),
            fd.HullWhite(CURVE, 0.1, 0.01),
            fd.Shift(0.1, rate=0.01),
            fd.HullWhite(CURVE.replace(rates=[0.07, 0.04]), 0.1, 0.01),
        ),
    ],
)
def test_shift_matches_repricing_under_the_shifted_model(contract, model, shift, shifted):
    expected = compute_value(contract, shifted) - compute_value(contract, model)
    assert compute_pnl(contract, model, [shift]) == pytest.approx([expected], abs=2 * TOL)


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (PUT, fd.BlackScholes(100, CURVE, TABLE, dividends=DIVIDENDS)),
        (PUT, fd.BlackScholes(100, CURVE, TABLE.replace(stepped=True))),
        (PUT, STOCK.replace(dividends=DIVIDENDS, escrowed=True)),
        (
            PUT,
            STOCK.replace(vol=fd.VolCurve([add_days(60), add_days(300)], [0.4, 0.3], as_of=TODAY)),
        ),
        (fd.Translated(PUT, "domestic_strike"), FOREIGN.replace(rate=CURVE)),
        (fd.Barrier(PUT, lower=fd.Steps([add_days(200), add_days(365)], [80, 70])), STOCK),
        (
            fd.BondOption("call", 80, add_days(700), fd.Bond(add_days(2500), coupon=0)),
            fd.HullWhite(CURVE, 0.1, fd.Steps([add_days(200), add_days(900)], [0.02, 0.01])),
        ),
    ],
)
def test_days_matches_repricing_on_the_later_day(contract, model):
    expected = compute_value(contract, model, days=120) - compute_value(contract, model)
    pnl = compute_pnl(contract, model, [fd.Shift(days=120)])
    assert pnl == pytest.approx([expected], abs=2 * TOL)


def test_days_takes_passed_fixings_at_the_shifted_spot():
    asian = fd.Asian("call", 100, add_days(120), [add_days(days) for days in (30, 60, 90, 120)])
    # Two fixings of 110 leave half of a call on the other two, struck at 90.
    remainder = fd.Asian("call", 90, add_days(120), [add_days(90), add_days(120)])
    later_value = compute_value(remainder, STOCK.replace(spot=110), days=70) / 2
    pnl = compute_pnl(asian, STOCK, [fd.Shift(0.1, days=70), fd.Shift(0.1, days=500)])
    assert pnl + compute_value(asian, STOCK) == pytest.approx([later_value, 10], abs=2 * TOL)


@pytest.mark.parametrize(("frequency", "cash"), [(1, 6), ("continuous", 6 * 400 / 365)])
@pytest.mark.parametrize(
    "model", [fd.HullWhite(0.04, 0.1, 0.01), fd.JumpToDefault(STOCK, 0.05, 0.4)]
)
def test_days_counts_passed_coupons_at_their_cash_amount(model, frequency, cash):
    bond = fd.Bond(date(2030, 1, 8), coupon=0.06, frequency=frequency)
    expected = compute_value(bond, model, days=400) + cash - compute_value(bond, model)
    assert compute_pnl(bond, model, [fd.Shift(days=400)]) == pytest.approx([expected], abs=2 * TOL)


@pytest.mark.parametrize("name", build_contracts())
def test_days_agrees_with_theta_for_every_contract(name):
    preferred = ("curves", "hull_white", *build_models())
    model = build_models()[next(x for x in preferred if (name, x) in SUPPORTED_PAIRS)]
    contract = build_contracts()[name]
    expected = fd.price(contract, model, tol=0.01).theta * 4 / 365
    pnl = compute_pnl(contract, model, [fd.Shift(days=4)], tol=0.01)
    assert pnl == pytest.approx([expected], rel=0.06, abs=0.003)


@dataclass(frozen=True)
class TwoVolModel(fd.Model):
    """The volatility is `vol` for half a year, and twice that afterwards."""

    spot: float
    vol: float

    def dynamics(self):
        vol = steps([0.5, 99], [self.vol, 2 * self.vol])
        return Dynamics([Factor(self.spot, 0.0, vol, "price")], 0.0, observables={"spot": level(0)})

    def bump(self, greek):
        up, down = (TwoVolModel(self.spot, self.vol + x) for x in (1e-4, -1e-4))
        return Bump(up, down, 2e-4) if greek == "vega" else None


def test_shift_applies_to_a_user_defined_model():
    call, model = fd.Vanilla("call", 100, 1), TwoVolModel(100, 0.1)
    before = fd.analytic.black_scholes("call", 100, 1, 100, 0, np.sqrt(0.025))
    after = fd.analytic.black_scholes("call", 100, 0.8, 110, 0, 0.15 * np.sqrt(2.3 / 0.8))
    pnl = compute_pnl(call, model, [fd.Shift(0.1, 0.05, days=73)])
    assert pnl == pytest.approx([after - before], abs=2 * TOL)
    with pytest.raises(TypeError, match="TwoVolModel has no rho"):
        compute_pnl(call, model, [fd.Shift(rate=0.01)])


def test_spot_shift_keeps_a_new_lookbacks_extreme():
    lookback = fd.Lookback("put", None, 1, "continuous")
    held = lookback.replace(extreme=100)
    values = [compute_value(held, STOCK.replace(spot=x)) for x in (90, 100)]
    fresh = compute_value(lookback, STOCK.replace(spot=110))
    pnl = compute_pnl(lookback, STOCK, [fd.Shift(-0.1), fd.Shift(0.1)])
    assert pnl == pytest.approx([values[0] - values[1], fresh - values[1]], abs=2 * TOL)


def test_spots_of_a_slow_position_share_a_solve(monkeypatch):
    monkeypatch.setattr(_scenario_pricer, "_MIN_SHARED_NODE_STEPS", 0)
    moves, strikes = np.linspace(-0.2, 0.2, 9), np.array([95, 105])
    positions = [fd.Position(fd.Vanilla("call", int(strike), 1), "X") for strike in strikes]
    result = fd.run_scenarios(
        positions, {"X": STOCK}, [fd.Shift(x, days=73) for x in moves], tol=TOL
    )
    after = fd.analytic.black_scholes("call", strikes, 0.8, 100 + 100 * moves[:, None], 0.04, 0.25)
    before = fd.analytic.black_scholes("call", strikes, 1, 100, 0.04, 0.25)
    assert result.pnl == pytest.approx(after - before, abs=2 * TOL)


def test_run_scenarios_records_a_position_whose_shift_is_invalid():
    models = {"A": STOCK, "B": STOCK.replace(vol=0.05), "C": HESTON.replace(v0=0.0025)}
    positions = [fd.Position(fd.Vanilla("put", 100, 1), name) for name in models]
    result = fd.run_scenarios(positions, models, [fd.Shift(vol=-0.1)], errors="record")
    assert np.isnan(result.pnl[0]).tolist() == [False, True, True]
    assert "vol=-0.1" in str(result.failures[0].exception)
    assert np.isnan(result.table()["pnl"][0])
    assert "positions[1]" in result.table()["failure"][0]


def test_portfolio_results_are_the_same_in_another_process():
    positions = [fd.Position(PUT.replace(strike=strike), "X") for strike in (90, 100, 110)]
    models, shifts = {"X": STOCK.replace(vol=TABLE)}, [fd.Shift(0.1, 0.02, days=3)]

    def run_both(**options):
        pnl = fd.run_scenarios(positions, models, shifts, as_of=TODAY, **options).pnl
        table = fd.explain_pnl(positions, models, models, as_of=(TODAY, add_days(1)), **options)
        return pnl.tolist(), table["total"].tolist()

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert run_both(executor=executor) == run_both()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spot": -10}, "spot must be a fraction"),
        ({"days": -1}, "days must be from 0"),
        ({"vol": np.nan}, "vol must be finite"),
    ],
)
def test_shift_rejects_invalid_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.Shift(**arguments)
