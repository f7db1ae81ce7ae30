"""The pricing benchmarks that compare fdprice with QuantLib, each defined for both libraries."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import fdprice as fd
from fdprice.models import _lognormal_fit

TODAY = ql.Date(15, 3, 2027)
YEAR = 365
DAYS = ql.Actual365Fixed()
SPOT = 100.0

EngineFactory = Callable[[int], Any]
"""Builds QuantLib's engine for one of a benchmark's instruments, given its index."""


class Benchmark(NamedTuple):
    title: str
    price: Callable[[float], Any]
    """Builds fdprice's contracts and models and prices them to a tolerance, on one thread."""
    instruments: list[Any]
    engines: dict[str, dict[str, EngineFactory]]
    """By method, and then by setting from the coarsest."""
    truth: EngineFactory | None
    """None where QuantLib has no exact method. The reference is then fdprice at `truth_tol`."""
    truth_tol: float = 1e-6


def build_curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _build_process(rate: float, vol: float, dividend_yield: float = 0.0) -> Any:
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS))
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(SPOT), build_curve(dividend_yield), build_curve(rate), vols
    )


def build_payoff(kind: str, strike: float) -> Any:
    return ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)


def _build_engine_factories(
    engine: Callable[..., Any], *sizes: tuple[int, ...]
) -> dict[str, EngineFactory]:
    """`engine(i, *nodes, steps)` at each of several sizes."""
    return {" x ".join(map(str, size)): lambda i, size=size: engine(i, *size) for size in sizes}


def _price_individually(trades: Iterable[tuple[fd.Contract, fd.Model]], tol: float) -> list[float]:
    return [fd.price(contract, model, tol=tol, threads=1).value for contract, model in trades]


class _Book:
    """Random American options."""

    def __init__(self, count: int, max_yield: float) -> None:
        rng = np.random.default_rng(1977)
        self.kinds = np.resize(["put", "call"], count)
        self.strikes = rng.uniform(70, 130, count)
        self.days = rng.integers(20, 2 * YEAR, count)
        self.markets = rng.uniform([0.01, 0.1, 0], [0.08, 0.6, max_yield], (count, 3))
        self.stocks = [_build_process(*market) for market in self.markets]
        self.instruments = [
            ql.VanillaOption(
                build_payoff(kind, strike), ql.AmericanExercise(TODAY, TODAY + int(days))
            )
            for kind, strike, days in zip(self.kinds, self.strikes, self.days, strict=True)
        ]

    def price(self, tol: float, dividends: Iterable[fd.CashDividend] = ()) -> Any:
        options = fd.Vanilla(self.kinds, self.strikes, self.days / YEAR, "american")
        stocks = fd.BlackScholes(SPOT, *self.markets.T, dividends)
        return fd.price(options, stocks, tol=tol, threads=1).value

    def price_singly(self, tol: float) -> list[float]:
        rows = zip(
            *(x.tolist() for x in (self.kinds, self.strikes, self.days, self.markets)), strict=True
        )
        trades = (
            (fd.Vanilla(kind, strike, days / YEAR, "american"), fd.BlackScholes(SPOT, *market))
            for kind, strike, days, market in rows
        )
        return _price_individually(trades, tol)


def build_american(singly: bool = False) -> Benchmark:
    book, integral = _Book(40 if singly else 200, 0.06), ql.QdFpAmericanEngine

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        return ql.FdBlackScholesVanillaEngine(book.stocks[i], steps, nodes)

    def build_integral_factory(scheme: Any) -> EngineFactory:
        return lambda i: integral(book.stocks[i], scheme)

    return Benchmark(
        "American, one a call" if singly else "American book",
        book.price_singly if singly else book.price,
        book.instruments,
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (100, 100), (200, 200), (400, 400), (800, 800)
            ),
            "integral equation": {
                "fast": build_integral_factory(integral.fastScheme()),
                "accurate": build_integral_factory(integral.accurateScheme()),
            },
        },
        build_integral_factory(integral.highPrecisionScheme()),
    )


def build_dividends() -> Benchmark:
    book, paid_on, amount = _Book(60, 0), range(30, 2 * YEAR, 91), 0.8

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        dates = [TODAY + day for day in paid_on if day <= book.days[i]]
        schedule = ql.DividendVector(dates, [amount] * len(dates))
        return ql.FdBlackScholesVanillaEngine(book.stocks[i], schedule, steps, nodes)

    return Benchmark(
        "American, cash dividends",
        lambda tol: book.price(tol, [fd.CashDividend(day / YEAR, amount) for day in paid_on]),
        book.instruments,
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (100, 100), (200, 200), (400, 400), (800, 800)
            )
        },
        None,
    )


def build_barrier() -> Benchmark:
    terms = [(strike, level) for strike in (90, 100, 110) for level in (120, 140)]
    market, expiry = (0.04, 0.22, 0.01), ql.EuropeanExercise(TODAY + YEAR)

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        return ql.FdBlackScholesBarrierEngine(_build_process(*market), steps, nodes)

    def build_trade(strike: float, level: float) -> tuple[fd.Contract, fd.Model]:
        option = fd.Barrier(fd.Vanilla("call", strike, 1), upper=level)
        return option, fd.BlackScholes(SPOT, *market)

    return Benchmark(
        "Up-and-out call",
        lambda tol: _price_individually((build_trade(*arguments) for arguments in terms), tol),
        [
            ql.BarrierOption(ql.Barrier.UpOut, h, 0, build_payoff("call", k), expiry)
            for k, h in terms
        ],
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (200, 100), (400, 200), (800, 400), (1600, 800)
            )
        },
        lambda i: ql.AnalyticBarrierEngine(_build_process(*market)),
    )


def build_heston() -> Benchmark:
    strikes, rate, expiry = (90, 100, 110), 0.03, ql.EuropeanExercise(TODAY + YEAR)
    variances = [(0.04, 2, 0.05, 0.3, -0.7), (0.09, 1, 0.06, 0.6, -0.5), (0.03, 4, 0.04, 0.9, -0.8)]
    models = [
        ql.HestonModel(
            ql.HestonProcess(build_curve(rate), build_curve(0), ql.makeQuoteHandle(SPOT), *v)
        )
        for v in variances
    ]

    def build_grid_engine(i: int, nodes: int, variance_nodes: int, steps: int) -> Any:
        return ql.FdHestonVanillaEngine(models[i], steps, nodes, variance_nodes)

    def build_trade(i: int) -> tuple[fd.Contract, fd.Model]:
        return fd.Vanilla("put", strikes[i], 1), fd.Heston(SPOT, rate, *variances[i])

    return Benchmark(
        "Heston put",
        lambda tol: _price_individually(map(build_trade, range(len(strikes))), tol),
        [ql.VanillaOption(build_payoff("put", strike), expiry) for strike in strikes],
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (50, 25, 25), (100, 50, 50), (200, 100, 100)
            )
        },
        lambda i: ql.AnalyticHestonEngine(models[i], 1e-11, 100_000),
    )


def build_basket() -> Benchmark:
    terms, weights = [(95, -0.5), (100, 0.2), (110, 0.7)], [0.6, 0.4]
    rate, vols, expiry = 0.04, [0.2, 0.35], ql.EuropeanExercise(TODAY + YEAR)
    stocks = [_build_process(rate, vol) for vol in vols]

    def build_grid_engine(i: int, first: int, second: int, steps: int) -> Any:
        return ql.Fd2dBlackScholesVanillaEngine(*stocks, terms[i][1], first, second, steps)

    def build_trade(strike: float, rho: float) -> tuple[fd.Contract, fd.Model]:
        return fd.Basket("call", strike, 1, weights), fd.MultiAsset([SPOT] * 2, rate, vols, rho)

    return Benchmark(
        "Basket of two",
        lambda tol: _price_individually((build_trade(*arguments) for arguments in terms), tol),
        [
            ql.BasketOption(ql.AverageBasketPayoff(build_payoff("call", strike), weights), expiry)
            for strike, _ in terms
        ],
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (50, 50, 25), (100, 100, 50), (200, 200, 100)
            )
        },
        lambda i: ql.ChoiBasketEngine(stocks, [[1, terms[i][1]], [terms[i][1], 1]], 40),
    )


def _build_bermudans(
    title: str, model: Callable[[float], fd.Model], build_engines: Callable[[Any], Any]
) -> Benchmark:
    """`model` takes the flat rate, and `build_engines` takes QuantLib's curve."""
    fixed_rates, rate, years = (0.025, 0.035, 0.045), 0.035, range(2, 13)
    curve, dates = build_curve(rate), [TODAY + YEAR * year for year in years]
    tenor, calendar = ql.Period(YEAR, ql.Days), ql.NullCalendar()
    index = ql.IborIndex(
        "12M", tenor, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, DAYS, curve
    )

    def build_instrument(fixed: float) -> Any:
        leg = ql.Schedule(dates)
        swap = ql.VanillaSwap(ql.Swap.Payer, 100, leg, fixed, DAYS, leg, index, 0, DAYS)
        return ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))

    def price(tol: float) -> list[float]:
        ours = model(rate)
        swaps = (fd.Swap(years[0], years[-1], fixed, 1, notional=100) for fixed in fixed_rates)
        return _price_individually(((fd.Swaption(swap, "bermudan"), ours) for swap in swaps), tol)

    return Benchmark(
        title, price, [build_instrument(fixed) for fixed in fixed_rates], build_engines(curve), None
    )


def build_swaption() -> Benchmark:
    dynamics = (0.08, 0.012)

    def build_engines(curve: Any) -> Any:
        def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
            model = ql.HullWhite(curve, *dynamics)
            return ql.FdHullWhiteSwaptionEngine(model, steps, nodes, 0, 1e-8)

        sizes = (100, 100), (200, 200), (400, 400), (800, 800)
        return {"finite differences": _build_engine_factories(build_grid_engine, *sizes)}

    return _build_bermudans(
        "Bermudan swaption", lambda rate: fd.HullWhite(rate, *dynamics), build_engines
    )


def build_g2() -> Benchmark:
    dynamics = (0.5, 0.012, 0.05, 0.01, -0.7)

    def build_engines(curve: Any) -> Any:
        def build_grid_engine(i: int, first: int, second: int, steps: int) -> Any:
            return ql.FdG2SwaptionEngine(ql.G2(curve, *dynamics), steps, first, second)

        return {
            "finite differences": _build_engine_factories(
                build_grid_engine, (25, 25, 50), (50, 50, 100)
            )
        }

    benchmark = _build_bermudans(
        "Bermudan under G2", lambda rate: fd.G2(rate, *dynamics), build_engines
    )
    return benchmark._replace(truth_tol=1e-4)


def build_black_karasinski() -> Benchmark:
    dynamics = (0.1, 0.25)

    def build_model(rate: float) -> fd.Model:
        _lognormal_fit.fit_shift.cache_clear()  # so that each run's time includes the fit
        return fd.BlackKarasinski(rate, *dynamics)

    def build_engines(curve: Any) -> Any:
        def build_tree_engine(i: int, steps: int) -> Any:
            return ql.TreeSwaptionEngine(ql.BlackKarasinski(curve, *dynamics), steps)

        return {"tree": _build_engine_factories(build_tree_engine, (200,), (400,), (800,))}

    return _build_bermudans("Bermudan under Black-Karasinski", build_model, build_engines)


def _build_calls(
    title: str, model: Callable[[], fd.Model], engines: Any, truth: Any = None
) -> Benchmark:
    strikes, expiry = (80, 100, 125), ql.EuropeanExercise(TODAY + 2 * YEAR)
    return Benchmark(
        title,
        lambda tol: _price_individually(
            ((fd.Vanilla("call", k, 2), model()) for k in strikes), tol
        ),
        [ql.VanillaOption(build_payoff("call", strike), expiry) for strike in strikes],
        {"finite differences": engines},
        truth,
    )


def build_cev() -> Benchmark:
    rate, dynamics = 0.03, (2.0, 0.5)

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        return ql.FdCEVVanillaEngine(SPOT, *dynamics, build_curve(rate), steps, nodes)

    return _build_calls(
        "Call under CEV",
        lambda: fd.CEV(SPOT, rate, *dynamics, dividend_yield=rate),
        _build_engine_factories(build_grid_engine, (400, 50), (800, 100), (1600, 200)),
        lambda i: ql.AnalyticCEVEngine(SPOT, *dynamics, build_curve(rate)),
    )


def build_sabr() -> Benchmark:
    rate, dynamics = 0.03, (0.8, 0.7, 0.4, -0.3)

    def build_grid_engine(i: int, nodes: int, vol_nodes: int, steps: int) -> Any:
        return ql.FdSabrVanillaEngine(SPOT, *dynamics, build_curve(rate), steps, nodes, vol_nodes)

    engines = _build_engine_factories(build_grid_engine, (200, 25, 25), (400, 50, 50))
    benchmark = _build_calls("Call under SABR", lambda: fd.SABR(SPOT, rate, *dynamics), engines)
    return benchmark._replace(truth_tol=2e-5)


def build_swing() -> Benchmark:
    terms, days, market = [(95, 3), (100, 6), (105, 9)], range(30, 361, 30), (0.05, 0.25, 0.02)
    exercise = ql.SwingExercise([TODAY + day for day in days])

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        return ql.FdSimpleBSSwingEngine(_build_process(*market), steps, nodes)

    def build_trade(strike: float, max_exercises: int) -> tuple[fd.Contract, fd.Model]:
        option = fd.Swing("put", strike, [day / YEAR for day in days], max_exercises)
        return option, fd.BlackScholes(SPOT, *market)

    return Benchmark(
        "Swing",
        lambda tol: _price_individually((build_trade(*arguments) for arguments in terms), tol),
        [
            ql.VanillaSwingOption(
                ql.VanillaForwardPayoff(ql.Option.Put, strike), exercise, 0, max_exercises
            )
            for strike, max_exercises in terms
        ],
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (100, 50), (200, 100), (400, 200), (800, 400)
            )
        },
        None,
    )


def build_shout() -> Benchmark:
    terms, market = [("call", 95), ("put", 100), ("call", 110)], (0.05, 0.25, 0.02)
    exercise = ql.AmericanExercise(TODAY, TODAY + YEAR)

    def build_grid_engine(i: int, nodes: int, steps: int) -> Any:
        return ql.FdBlackScholesShoutEngine(_build_process(*market), steps, nodes)

    def build_trade(kind: str, strike: float) -> tuple[fd.Contract, fd.Model]:
        return fd.Shout(kind, strike, 1), fd.BlackScholes(SPOT, *market)

    return Benchmark(
        "Shout",
        lambda tol: _price_individually((build_trade(*arguments) for arguments in terms), tol),
        [ql.VanillaOption(build_payoff(*arguments), exercise) for arguments in terms],
        {
            "finite differences": _build_engine_factories(
                build_grid_engine, (100, 100), (200, 200), (400, 400)
            )
        },
        None,
    )


BENCHMARKS: dict[str, Callable[[], Benchmark]] = {
    "american": build_american,
    "single": lambda: build_american(singly=True),
    "dividends": build_dividends,
    "barrier": build_barrier,
    "heston": build_heston,
    "basket": build_basket,
    "swaption": build_swaption,
    "g2": build_g2,
    "black_karasinski": build_black_karasinski,
    "cev": build_cev,
    "sabr": build_sabr,
    "swing": build_swing,
    "shout": build_shout,
}
