"""Each error names the argument, its value and the requirement."""

import pickle
import warnings

import numpy as np
import pytest

import fdprice as fd
from fdprice.transforms import Axis, Concentration, Dirichlet, Pin

PUT = fd.Vanilla("put", 100, 1, "american")
STOCK = fd.BlackScholes(100, 0.05, 0.2)


def price_with_vol(function):
    return fd.price(PUT, STOCK.replace(vol=fd.LocalVol(function)))


def price_with_method(*size, **settings):
    return fd.price(PUT, STOCK, method=fd.FiniteDifference(*size, **settings))


INVALID_VALUES = {
    r"strike\[1, 0\].*finite.*nan": lambda: fd.Vanilla("put", [[100], [np.nan]], 1),
    r"strike.*zero or more.*-1": lambda: fd.Vanilla("put", -1, 1),
    r"expiry.*today or later.*-0.5": lambda: fd.Vanilla("put", 100, -0.5),
    r"kind\[1\].*'Putt'.*Did you mean 'put'": lambda: fd.Vanilla(["call", "Putt"], 100, 1),
    r"exercise.*'amercan'.*'american'": lambda: fd.Vanilla("put", 100, 1, "amercan"),
    r"exercise.*increasing": lambda: fd.Vanilla("put", 100, 1, [0.5, 0.25]),
    r"exercise.*expiry.*1.5": lambda: fd.Vanilla("put", 100, 1, [0.5, 1.5]),
    r"cash.*finite.*inf": lambda: fd.Digital("put", 100, 1, np.inf),
    r"spot.*positive.*0": lambda: STOCK.replace(spot=0),
    r"vol\[2\].*zero or more.*-0.2": lambda: STOCK.replace(vol=[0.1, 0.2, -0.2]),
    r"times.*increasing": lambda: fd.ZeroCurve([2, 1], [0.01, 0.02]),
    r"rates.*2 times.*1": lambda: fd.ZeroCurve([1, 2], [0.01]),
    r"vols\[1\].*total variance": lambda: fd.VolCurve([1, 2], [0.4, 0.1]),
    r"vols.*shape": lambda: fd.LocalVolTable([90, 110], [0], [[0.2], [0.2]]),
    r"amount.*-1": lambda: fd.CashDividend(0.5, -1),
    r"fraction.*below 1": lambda: fd.ProportionalDividend(0.5, 1),
    r"spot.*escrowed": lambda: STOCK.replace(dividends=[fd.CashDividend(1, 200)], escrowed=True),
    r"strike has shape \(2,\).*expiry has shape \(3,\)": lambda: fd.Vanilla(
        "put", [1, 2], [1, 2, 3]
    ),
    r"strike has shape \(2,\).*vol has shape \(3,\)": lambda: fd.price(
        PUT.replace(strike=[90, 110]), STOCK.replace(vol=[0.1, 0.2, 0.3])
    ),
    r"tol.*positive.*0": lambda: fd.price(PUT, STOCK, tol=0),
    r"threads.*0": lambda: fd.price(PUT, STOCK, threads=0),
    r"greeks.*'vegga'.*'vega'": lambda: fd.price(PUT, STOCK, greeks=["vegga"]),
    r"solution.*single": lambda: fd.price(PUT.replace(strike=[90, 110]), STOCK, solution=True),
    r"nodes.*1,000,000,000,000": lambda: price_with_method(10**12, 10),
    r"nodes.*5.*3": lambda: price_with_method(3),
    r"nodes.*axes": lambda: price_with_method((50, 50)),
    r"steps.*0": lambda: price_with_method(50, 0),
    r"scheme.*'bdf3'": lambda: price_with_method(scheme="bdf3"),
    r"theta.*scheme": lambda: price_with_method(theta=0.6),
    r"lower.*below upper": lambda: Axis(lower=2, upper=1),
    r"lower and upper.*today": lambda: price_with_method(axes=Axis(lower=110, upper=120)),
    r"lower and upper.*coordinate": lambda: price_with_method(axes=Axis("log", lower=0)),
    r"width.*positive": lambda: Concentration(100, 0),
    r"concentrations.*coordinate": lambda: price_with_method(
        axes=Axis(concentrations=[Concentration(-1, 1)])
    ),
    r"upper_boundary.*finite": lambda: price_with_method(
        axes=Axis(upper_boundary=Dirichlet(lambda t: np.nan))
    ),
    r"vol.*finite.*nan": lambda: price_with_vol(
        lambda spots, t: np.where(spots > 120, np.nan, 0.2)
    ),
    r"vol.*zero or more.*-0.1": lambda: price_with_vol(lambda spots, t: -0.1),
}
INVALID_TYPES = {
    r"strike.*number.*'100'": lambda: fd.Vanilla("put", "100", 1),
    r"spot.*number.*None": lambda: STOCK.replace(spot=None),
    r"rate.*number.*1j": lambda: STOCK.replace(rate=1j),
    r"vol.*LocalVol": lambda: STOCK.replace(vol=lambda spots, t: 0.2),
    r"dividends\[0\].*CashDividend": lambda: STOCK.replace(dividends=[(0.5, 1)]),
    r"contract.*BlackScholes": lambda: fd.price(STOCK, PUT),
    r"method.*'bdf2'": lambda: fd.price(PUT, STOCK, method="bdf2"),
    r"nodes.*whole number.*100.5": lambda: price_with_method(100.5),
    r"pins\[0\].*Pin": lambda: Axis(pins=[100]),
    r"vol must return a number": lambda: price_with_vol(lambda spots, t: [0.1, 0.2]),
}


@pytest.mark.parametrize("message", INVALID_VALUES)
def test_value_error_names_argument(message):
    with pytest.raises(ValueError, match=message):
        INVALID_VALUES[message]()


@pytest.mark.parametrize("message", INVALID_TYPES)
def test_type_error_names_argument(message):
    with pytest.raises(TypeError, match=message):
        INVALID_TYPES[message]()


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("size", [1e-300, 1e-12, 50, 1e12, 1e300])
@pytest.mark.parametrize("field", ["strike", "expiry", "spot", "rate", "vol", "dividend_yield"])
@pytest.mark.filterwarnings("ignore::fdprice.InputWarning")
def test_extreme_input_is_bounded_flagged_or_rejected(field, size, exercise):
    put = PUT.replace(exercise=exercise, **{field: size} if hasattr(PUT, field) else {})
    stock = STOCK.replace(**{field: size} if hasattr(STOCK, field) else {})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fd.ConvergenceWarning)
            result = fd.price(put, stock, method=fd.FiniteDifference(max_work=1e6))
    except ValueError:
        return
    assert np.isfinite([result.value, result.error, result.delta, result.gamma, result.theta]).all()
    if result.converged:
        with np.errstate(all="ignore"):
            european = fd.analytic.black_scholes(
                "put",
                put.strike,
                put.expiry,
                stock.spot,
                stock.rate,
                stock.vol,
                stock.dividend_yield,
            )
        upper_bound = put.strike if exercise == "american" else european
        tolerance = 3e-5 * stock.spot
        assert not result.value < european - tolerance
        assert not result.value > upper_bound + tolerance


@pytest.mark.parametrize(
    "record",
    [
        PUT.replace(strike=[90, 110], exercise=[0.5]),
        fd.Digital("call", 100, 1, 5),
        STOCK.replace(rate=fd.ZeroCurve([1], [0.1]), dividends=[fd.CashDividend(0.5, 1)]),
        fd.FiniteDifference(100, scheme="bdf2", axes=Axis("log", pins=[Pin(90, midway=True)])),
    ],
    ids=lambda record: type(record).__name__,
)
def test_records_are_immutable_and_round_trip_through_pickle_and_repr(record):
    assert pickle.loads(pickle.dumps(record)) == record
    assert eval(repr(record), {**vars(fd), **vars(fd.transforms)}) == record
    with pytest.raises(AttributeError, match="immutable"):
        record.anything = 1
