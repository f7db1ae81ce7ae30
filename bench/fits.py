"""Calibration benchmarks. Each library reprices the quotes under its own fit."""

import itertools
import multiprocessing
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from problems import DAYS, TODAY, YEAR, build_curve, build_payoff

import fdprice as fd

EURO_STOXX = Path(__file__).resolve().parents[1] / "examples" / "euro_stoxx.csv"
VARIANCE = ("v0", "kappa", "theta", "sigma", "rho")
# Each fit is timed `ROUNDS` times, interleaved with the others, or once if over `LONG_SECONDS`.
ROUNDS, LONG_SECONDS = 5, 2.0
# Expiries by strikes: 2,000 quotes, and ten times as many each way.
SIZES = ((20, 100), (20, 1000), (200, 100))
# Expiries by strikes, each with a call and a put: 2,000 and 6,000 quotes.
CHAIN_SIZES = ((20, 50), (30, 100))


class Entry(NamedTuple):
    """One library at one setting."""

    setting: str
    fit: Callable[[], Any]
    reprice: Callable[[Any], Any]
    """From what `fit` returns to the prices of the benchmark's options. It is not timed."""


class Fit(NamedTuple):
    title: str
    options: fd.Vanilla
    market: fd.BlackScholes
    """With the quoted volatilities."""
    ours: Entry
    theirs: list[Entry]

    def compute_residuals(self, prices: Any) -> Any:
        """Return the residuals of `prices`, in basis points of volatility."""
        vols = fd.implied_vol(self.options, self.market, prices, tol=1e-7 * self.market.spot)
        return 1e4 * (vols - self.market.vol)


def _iter_instruments(options: fd.Vanilla) -> Iterator[Any]:
    for kind, strike, expiry in np.broadcast(options.kind, options.strike, options.expiry):
        yield ql.VanillaOption(
            build_payoff(kind, strike), ql.EuropeanExercise(TODAY + round(expiry * YEAR))
        )


def _price_with_engine(options: fd.Vanilla, engine: Any) -> list[float]:
    instruments = list(_iter_instruments(options))
    for instrument in instruments:
        instrument.setPricingEngine(engine)
    return [instrument.NPV() for instrument in instruments]


def _price_with_fdprice(
    options: fd.Vanilla, market: fd.BlackScholes, vol_tol: float, fit: Any
) -> Any:
    vegas = fd.price(options, market, greeks=["vega"]).vega
    return fd.price(options, fit.model, tol=vol_tol * vegas).value


def _load_euro_stoxx() -> tuple[fd.Vanilla, fd.BlackScholes]:
    quotes = fd.read_quotes(EURO_STOXX)
    options = fd.Vanilla(quotes["kind"], quotes["strike"], quotes["expiry"])
    return options, fd.BlackScholes(quotes["spot"][0], 0, quotes["vol"])


def build_local_vol_fit() -> Fit:
    options, market = _load_euro_stoxx()
    spot, zero, method = (
        ql.makeQuoteHandle(market.spot),
        build_curve(0),
        ql.AndreasenHugeVolatilityInterpl,
    )

    def fit_andreasen_huge(shape: int, sides: int) -> Any:
        quotes = ql.CalibrationSet()
        for option, vol in zip(_iter_instruments(options), market.vol, strict=True):
            quotes.push_back((option, ql.SimpleQuote(vol)))
        fitted = method(quotes, spot, zero, zero, shape, sides)
        fitted.calibrationError()  # forces the lazy calibration
        return fitted

    def reprice_options(fitted: Any) -> list[float]:
        implied = ql.BlackVolTermStructureHandle(ql.AndreasenHugeVolatilityAdapter(fitted))
        local = ql.LocalVolTermStructureHandle(ql.AndreasenHugeLocalVolAdapter(fitted))
        process = ql.GeneralizedBlackScholesProcess(spot, zero, zero, implied, local)
        scheme = ql.FdmSchemeDesc.Douglas()
        return _price_with_engine(
            options, ql.FdBlackScholesVanillaEngine(process, 100, 200, 0, scheme, True)
        )

    ours = partial(fd.fit_smile, market.replace(vol=0.2), options, vols=market.vol)
    settings = {
        "cubic, calls and puts": (method.CubicSpline, method.CallPut),
        "cubic, calls": (method.CubicSpline, method.Call),
        "linear, calls and puts": (method.Linear, method.CallPut),
    }
    return Fit(
        "Local volatility, 155 quotes",
        options,
        market,
        Entry("`fit_smile`", ours, partial(_price_with_fdprice, options, market, 2e-5)),
        [
            Entry(f"Andreasen-Huge, {k}", partial(fit_andreasen_huge, *x), reprice_options)
            for k, x in settings.items()
        ],
    )


def _compute_ssvi_vols(strikes: Any, times: Any) -> Any:
    """Gatheral and Jacquier's surface, at 20% for the forward of a spot of 100 that grows at 2%."""
    theta, rho = 0.04 * times, -0.6
    x = (np.log(strikes / 100) - 0.02 * times) / np.sqrt(theta * (1 + theta))
    return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / times)


def _build_surface(
    times: Any, strikes: int, deviations: tuple[float, float]
) -> tuple[fd.Vanilla, Any]:
    levels = 100 * np.exp(np.linspace(*deviations, strikes) * 0.2 * np.sqrt(times[:, None]))
    options = fd.Vanilla(np.where(levels < 100, "put", "call"), levels, times[:, None])
    return options, _compute_ssvi_vols(levels, times[:, None])


def _build_heston_model(spot: float, rate: float, dividend_yield: float, variance: Any) -> Any:
    process = ql.HestonProcess(
        build_curve(rate), build_curve(dividend_yield), ql.makeQuoteHandle(spot), *variance
    )
    return ql.HestonModel(process)


def build_leverage_fit() -> Fit:
    """The Feller condition fails. QuantLib is given the local volatility that fdprice must fit."""
    variance, days = (0.04, 1.5, 0.04, 0.5, -0.6), np.array([7, 14, 30, 61, 91, 137, 182, 273, 365])
    quoted, vols = _build_surface(days / YEAR, 21, (-4.5, 3))
    checked, checked_vols = _build_surface(np.array([91, 365]) / YEAR, 5, (-2, 1.2))
    options = fd.Vanilla(
        *(x.ravel() for x in np.broadcast_arrays(checked.kind, checked.strike, checked.expiry))
    )
    market = fd.BlackScholes(100, 0.03, checked_vols.ravel(), 0.01)
    table = fd.fit_smile(market.replace(vol=0.2), quoted, vols=vols).model.vol
    times = np.ravel([(a + 1e-6, b) for a, b in zip((0, *table.times), table.times, strict=False)])
    matrix = ql.Matrix(np.repeat(table.vols, 2, axis=0).T.tolist())
    local = ql.FixedLocalVolSurface(TODAY, times.tolist(), list(table.spots), matrix, DAYS)
    local.enableExtrapolation()
    heston = _build_heston_model(100, 0.03, 0.01, variance)

    def solve_leverage(nodes: int, variance_nodes: int, max_steps: int, min_steps: int) -> Any:
        settings = ql.HestonSLVFokkerPlanckFdmParams(
            *(nodes, variance_nodes, max_steps, min_steps, 2.0, 0, 2),
            *(0.1, 1e-4, 10_000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5),
            ql.FdmHestonGreensFct.Gaussian,
            ql.FdmSquareRootFwdOp.Log,
            ql.FdmSchemeDesc.ModifiedCraigSneyd(),
        )
        return ql.HestonSLVFDMModel(local, heston, TODAY + YEAR, settings).leverageFunction()

    def reprice_options(function: Any) -> list[float]:
        scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
        return _price_with_engine(
            options, ql.FdHestonVanillaEngine(heston, 100, 201, 61, 0, scheme, function)
        )

    ours = partial(
        fd.fit_smile, fd.Heston(100, 0.03, *variance, dividend_yield=0.01), quoted, vols=vols
    )
    sizes = [(101, 101, 200, 50), (201, 301, 500, 100)]
    return Fit(
        "Leverage on Heston, 189 quotes",
        options,
        market,
        Entry("`fit_smile`", ours, partial(_price_with_fdprice, options, market, 5e-5)),
        [
            Entry(
                f"Fokker-Planck, {x[0]} x {x[1]} nodes",
                partial(solve_leverage, *x),
                reprice_options,
            )
            for x in sizes
        ],
    )


def build_heston_fit() -> Fit:
    (options, market), start = _load_euro_stoxx(), (0.1, 1, 0.1, 0.5, -0.5)
    terms = (options.kind, options.strike, options.expiry, market.spot, 0)

    def calibrate_model(points: int) -> Any:
        model, zero = _build_heston_model(market.spot, 0, 0, start), build_curve(0)
        engine, helpers = ql.AnalyticHestonEngine(model, points), []
        for strike, expiry, vol in zip(options.strike, options.expiry, market.vol, strict=True):
            term = ql.Period(round(expiry * YEAR), ql.Days), ql.NullCalendar(), market.spot, strike
            error = ql.BlackCalibrationHelper.ImpliedVolError
            helpers.append(ql.HestonModelHelper(*term, ql.makeQuoteHandle(vol), zero, zero, error))
            helpers[-1].setPricingEngine(engine)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return engine

    def price_closed_form(fit: fd.Calibration) -> Any:
        return fd.analytic.heston(*terms, *(getattr(fit.model, name) for name in VARIANCE))

    ours = partial(
        fd.calibrate, fd.Heston(market.spot, 0, *start), options, VARIANCE, vols=market.vol
    )
    theirs = Entry(
        "Levenberg-Marquardt, 64 points",
        partial(calibrate_model, 64),
        partial(_price_with_engine, options),
    )
    return Fit(
        "Heston's parameters, 155 quotes",
        options,
        market,
        Entry("`calibrate`", ours, price_closed_form),
        [theirs],
    )


FITS: dict[str, Callable[[], Fit]] = {
    "smile": build_local_vol_fit,
    "leverage": build_leverage_fit,
    "calibrate": build_heston_fit,
}


def _read_peak_memory() -> float:
    """In MB, or NaN away from Linux. `getrusage` would report the parent's peak."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) / 1e3 if found else np.nan


def _measure_scaling(expiries: int, strikes: int) -> tuple[float, float, float]:
    """Return the seconds, the growth of peak memory in MB, and the largest residual in bp. Must run
    in a new process."""
    options, vols = _build_surface(np.linspace(0.1, 1.7, expiries) ** 2, strikes, (-4, 2.5))
    stock = fd.BlackScholes(100, 0.03, 0.2, 0.01)
    fd.fit_smile(stock, fd.Vanilla("call", [90, 100, 110], 1), vols=[0.22, 0.2, 0.19])  # imports
    before, start = _read_peak_memory(), time.perf_counter()
    fit = fd.fit_smile(stock, options, vols=vols)
    seconds = time.perf_counter() - start
    return seconds, _read_peak_memory() - before, 1e4 * np.abs(fit.residuals).max()


def _prepare_chain(expiries: int, strikes: int, exercise: str) -> Callable[[], fd.Calibration]:
    """Return the fit of curves and surface to a stock's calls and puts, quoted in whole cents."""
    spots, times = np.geomspace(25, 300, 60), np.linspace(0, 2, 10)
    vols = (0.16 + 0.25 / (1 + (spots / 90) ** 5)) * (1 + 0.1 * np.sqrt(times[:, None]))
    dividends = [fd.CashDividend(0.1 + i / 4, 0.5) for i in range(8)]
    stock = fd.BlackScholes(100, 0.04, fd.LocalVolTable(spots, times, vols), 0.01, dividends)
    years = np.round(2 * YEAR * np.linspace(0.09, 1, expiries)[:, None] ** 2) / YEAR
    levels = 100 * np.exp(np.linspace(-3, 2, strikes) * 0.25 * np.sqrt(years))
    options = fd.Vanilla([[["call"]], [["put"]]], levels, years, exercise)
    values = fd.price(options, stock, threads=1).value
    widths = 0.01 + 0.006 * values
    bid = values - widths * np.random.default_rng(0).random(values.shape)
    bid, ask = np.maximum(np.floor(100 * bid), 0) / 100, np.ceil(100 * (bid + widths)) / 100

    def fit_chain() -> fd.Calibration:
        start = stock.replace(rate=0, vol=0.2, dividend_yield=0)
        market = fd.fit_parity(start, options, bid=bid, ask=ask, progress=False, threads=1)
        return fd.fit_smile(market, options, bid=bid, ask=ask, progress=False, threads=1)

    return fit_chain


def _print_chains(format_number: Callable[[float], str]) -> None:
    """Time by the calling thread's CPU clock, which is less sensitive to other processes."""
    print("\n| Quotes | Expiries x strikes | European, ms | American, ms | Ratio |")
    print("|--:|--:|--:|--:|--:|")
    for expiries, strikes in CHAIN_SIZES:
        fits = [_prepare_chain(expiries, strikes, x) for x in ("european", "american")]
        seconds = np.full(2, np.inf)
        for _, (i, fit_chain) in itertools.product(range(ROUNDS), enumerate(fits)):
            start = time.thread_time()
            fit_chain()
            seconds[i] = min(seconds[i], time.thread_time() - start)
        figures = map(format_number, (*(1e3 * seconds), seconds[1] / seconds[0]))
        print(f"| {2 * expiries * strikes:,} | {expiries} x {strikes} | {' | '.join(figures)} |")


def _iter_result_rows(benchmark: Fit, format_number: Callable[[float], str]) -> Iterator[list[str]]:
    entries = [benchmark.ours, *benchmark.theirs]
    seconds, fitted = dict.fromkeys(entries, np.inf), {}
    for round_index, entry in itertools.product(range(ROUNDS), entries):
        if round_index == 0 or seconds[entry] < LONG_SECONDS:
            start = time.perf_counter()
            fitted[entry] = entry.fit()
            seconds[entry] = min(seconds[entry], time.perf_counter() - start)
    for entry in entries:
        residuals, is_ours = (
            benchmark.compute_residuals(entry.reprice(fitted[entry])),
            entry is benchmark.ours,
        )
        cells = [
            benchmark.title * is_ours,
            f"{'fdprice' if is_ours else 'QuantLib'}: {entry.setting}",
        ]
        cells += map(
            format_number,
            (1e3 * seconds[entry], np.sqrt(np.mean(residuals**2)), abs(residuals).max()),
        )
        yield [*cells, "" if is_ours else format_number(seconds[entry] / seconds[benchmark.ours])]


def print_fits(names: list[str], format_number: Callable[[float], str]) -> None:
    """Print tables for the fits in `names`, and for "scaling" and "chains" if among them."""
    if benchmarks := [name for name in names if name in FITS]:
        print("| Fit | By | ms | RMS error, bp | Largest, bp | fdprice is times as fast |")
        print("|---|---|--:|--:|--:|--:|")
        for name in benchmarks:
            for cells in _iter_result_rows(FITS[name](), format_number):
                print(f"| {' | '.join(cells)} |", flush=True)
    if "scaling" in names:
        print("\n| Quotes | Expiries x strikes | `fit_smile`, ms | Memory, MB | Max error, bp |")
        print("|--:|--:|--:|--:|--:|")
        for expiries, strikes in SIZES:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, *others = pool.submit(_measure_scaling, expiries, strikes).result()
            cells = [
                f"{expiries * strikes:,}",
                f"{expiries} x {strikes:,}",
                format_number(1e3 * seconds),
            ]
            print(f"| {' | '.join([*cells, *map(format_number, others)])} |", flush=True)
    if "chains" in names:
        _print_chains(format_number)
