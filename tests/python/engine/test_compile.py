"""A compiled trade, against `price` on the modified trade."""

import math

import numpy as np
import pytest

import fdprice as fd
from test_pairs import SUPPORTED_PAIRS, build_contracts, build_models

PUT = fd.Vanilla("put", 100, 1, "american")
STOCK = fd.BlackScholes(100, 0.04, 0.25, 0.01)
SMALL_GRID = fd.FiniteDifference(21, 48)
# Each contract and each model several times, without the cost of every pair.
PAIRS = sorted(SUPPORTED_PAIRS)[::5]


def get_scalar_inputs(record):
    """The record's amounts and rates, which can change independently of its other arguments."""
    fixed = ("expiry", "maturity", "start", "end", "frequency", "notice", "count", "window")
    arguments = record._get_arguments()
    return {k: x for k, x in arguments.items() if type(x) is float and x and k not in fixed}


@pytest.mark.parametrize(("contract", "model"), PAIRS)
def test_pricer_matches_price_at_new_inputs(contract, model):
    trade = {"contract": build_contracts()[contract], "model": build_models()[model]}
    shifted = {
        owner: {k: 0.99 * x for k, x in get_scalar_inputs(x).items()} for owner, x in trade.items()
    }
    inputs = {f"{owner}.{k}": x for owner in trade for k, x in shifted[owner].items()}
    pricer = fd.compile(*trade.values(), inputs, method=SMALL_GRID, threads=1)
    expected = fd.price(
        *(x.replace(**shifted[k]) for k, x in trade.items()), method=SMALL_GRID, threads=1
    )
    actual = pricer(**inputs)
    assert (actual.value, actual.delta) == pytest.approx(
        (expected.value, expected.delta), rel=1e-7, abs=1e-8
    )


def test_pricer_defaults_omitted_input_to_compiled_value():
    pricer = fd.compile(PUT, STOCK, ["spot", "vol", "strike"], greeks="vega")
    pricer(spot=90, vol=0.5, strike=120)
    assert pricer.inputs == ("spot", "vol", "strike")
    assert pricer(vol=0.3).value == fd.price(PUT, STOCK.replace(vol=0.3)).value
    assert pricer().vega == pytest.approx(fd.price(PUT, STOCK, greeks="vega").vega, rel=1e-12)


def test_pricer_broadcasts_inputs_with_compiled_batch():
    chain, spots = PUT.replace(strike=[90.0, 100, 110]), np.array([[95.0], [105]])
    actual = fd.compile(chain, STOCK, ["spot"])(spot=spots)
    assert actual.value == pytest.approx(
        fd.price(chain, STOCK.replace(spot=spots)).value, rel=1e-12
    )


def build_market(scale):
    return {
        "rate": fd.ZeroCurve([0.5, 2], [0.03 * scale, 0.04]),
        "vol": fd.LocalVolTable([70, 130], [0, 1], [[0.3, 0.2 * scale], [0.28, 0.22]]),
        "dividends": [fd.CashDividend(0.3, scale), fd.ProportionalDividend(0.8, 0.01 * scale)],
    }


def test_pricer_accepts_curves_tables_and_dividends():
    pricer = fd.compile(PUT, STOCK.replace(**build_market(1)), build_market(1))
    expected = fd.price(PUT, STOCK.replace(**build_market(1.3)))
    assert pricer(**build_market(1.3)).value == pytest.approx(expected.value, abs=1e-9)
    with pytest.raises(ValueError, match=r"rate must be of .* pillars"):
        pricer(rate=fd.ZeroCurve([1, 2], [0.03, 0.04]))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"vol": -0.2}, "vol must be zero or more, but is -0.2"),
        ({"spot": math.nan}, "spot must be finite"),
        ({"spot": [100, 0]}, "spot.* must be positive"),
        ({"spot": "high"}, "spot"),
        ({"rate": 0.1}, "must be one of 'spot', 'vol'"),
    ],
)
def test_pricer_rejects_invalid_input_and_stays_usable(inputs, message):
    pricer = fd.compile(PUT, STOCK, ["spot", "vol"])
    before = pricer().value
    with pytest.raises((ValueError, TypeError), match=message):
        pricer(**inputs)
    assert pricer().value == before


def test_pricer_recompiles_when_input_changes_form():
    class Capped(fd.Contract):
        def __init__(self, cap):
            self.cap = cap

        def terms(self, market):
            return fd.Vanilla("call", 100 if self.cap > 1 else math.exp(self.cap), 1).terms(market)

    pricer = fd.compile(Capped(2.0), STOCK, ["cap"])
    assert pricer(cap=0.5).value == pytest.approx(fd.price(Capped(0.5), STOCK).value, abs=1e-9)
    with pytest.raises(ValueError, match="cap must stay in the range"):
        fd.compile(Capped(2.0), STOCK, ["cap"], frozen=True)(cap=0.5)


@pytest.mark.parametrize(
    "contract",
    [PUT, fd.Barrier(fd.Vanilla("call", 100, 0.5), lower=90, monitoring=np.arange(1, 27) / 52)],
)
def test_frozen_pricer_is_smooth_under_basis_point_bumps(contract):
    spots = np.linspace(99.5, 100.5, 11)
    pricer = fd.compile(contract, STOCK, ["spot"], frozen=True)
    up, middle, down = pricer(spot=spots + np.array([[0.01], [0], [-0.01]])).value
    gamma = fd.price(contract, STOCK.replace(spot=spots), tol=1e-4).gamma
    assert (up - 2 * middle + down) / 1e-4 == pytest.approx(gamma, rel=0.02)


@pytest.mark.filterwarnings("ignore::fdprice.ConvergenceWarning")
@pytest.mark.parametrize("inputs", [{"vol": 0.02}, {"vol": 1.2}, {"spot": 20}, {"spot": 600}])
def test_frozen_pricer_error_bounds_distant_inputs(inputs):
    call = fd.Vanilla("call", 100, 1)
    result = fd.compile(call, STOCK, ["spot", "vol"], frozen=True)(**inputs)
    arguments = {"spot": 100, "rate": 0.04, "vol": 0.25, "dividend_yield": 0.01} | inputs
    assert (
        abs(result.value - fd.analytic.black_scholes("call", 100, 1, **arguments)) <= result.error
    )
