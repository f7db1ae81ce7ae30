"""`fit_smile`: fitting of a local volatility or a leverage to option quotes."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._engine._pricing import compute_default_tol
from fdprice._engine._problems import build_problem
from fdprice._engine._risk import risk
from fdprice._fitting._calibration import Calibration
from fdprice._fitting._chain_fit import ChainFit, check_quote_count
from fdprice._fitting._dating import attach_dates, build_fit_calendar
from fdprice._fitting._leverage import LeverageFit, price_under_heston
from fdprice._fitting._local_vol import MAX_CORRECTIONS
from fdprice._fitting._progress import Progress, open_round_counter
from fdprice._fitting._quoted import QuoteArguments, check_quoted
from fdprice._fitting._quotes import (
    OptionQuotes,
    build_flat_model,
    check_market,
    collapse_to_one_underlying,
    to_vanilla_batch,
)
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._shapes import collect_array_shapes
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._black import Black
from fdprice.models._black_scholes import BlackScholes
from fdprice.models._heston import Heston
from fdprice.protocol import Contract, Model

# Mid prices are noisy, and need only be matched to within their spreads.
_SMOOTHING_WITH_SPREADS = 30.0
# Vega by quote needs a tighter tolerance than the price. Without a path state, that is cheap.
_VEGA_TIGHTENING = 0.05


@require_equal_indexes
def fit_smile(
    model: Model,
    options: Vanilla | Sequence[Vanilla],
    *,
    prices: ArrayLike | None = None,
    vols: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    vol_type: str | None = None,
    smoothing: float | None = None,
    progress: Progress = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Calibration:
    """Fit a model that reprices the quotes: `BlackScholes` with a local volatility, or `Heston`
    with a leverage.

    The model is free of arbitrage. Quotes with an arbitrage are marked in the result's `conflicts`,
    and those that the fit rejects in its `outliers`.

    Args:
        model: Has the spot, the curves and the dividends. Its own volatility is not used. A
            `Heston` keeps its five parameters.
        options: A batch or a list of calls and puts, European or American, in any order.
        prices: Of the options, in the spot's currency.
        vols: In place of `prices`, as fractions a year.
        weights: Pure numbers that multiply the squared residuals in `prices` or `vols`, such as
            one over the squared spread. Zero excludes a quote. By default, volatility residuals
            have equal weight.
        bid: In the same currency as `prices`. With `ask`, it replaces them and `weights`. A wide
            spread has no effect while the model is inside it, and a stale one is rejected.
        ask: In the same currency, and at least `bid`.
        vol_type: What `vols` are: "black" on the forward, or "model" as `implied_vol` gives them.
            Required for European options under cash dividends, where the two differ.
        smoothing: A pure number that multiplies the roughness penalty. A larger value gives a
            smoother and looser fit. The default is 30 with `bid` and `ask`, and otherwise 1.
        progress: Whether to show a bar on standard error, by default only for a long fit at a
            terminal. A function is called with the rounds done and their maximum number.
        threads: The maximum number of threads. None means one for each available core.
        as_of: Today's date, which options or a model with dates need. The fitted model keeps it,
            and rolls forward under a later one.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance(
        "model", model, (BlackScholes, Black, Heston), "BlackScholes, Black or Heston"
    )
    calendar = build_fit_calendar(as_of, day_count, options)
    market = check_market(model, calendar)
    batch = to_vanilla_batch(options, calendar)
    arguments = QuoteArguments(prices, vols, weights, bid, ask, vol_type)
    quoted = check_quoted(collect_array_shapes("options", batch), arguments)
    check_quote_count(len(quoted.values))
    if smoothing is None:
        smoothing = 1.0 if quoted.half_spreads is None else _SMOOTHING_WITH_SPREADS
    smoothing = _checks.check_scalar("smoothing", smoothing, _checks.check_positive)
    quotes = OptionQuotes(batch, build_flat_model(market, batch.expiry), quoted, threads)
    with open_round_counter(progress, MAX_CORRECTIONS) as report_round:
        fit = ChainFit(quotes, smoothing, report_round)
    failure = "" if fit.converged else "the local volatility was still changing at the last step"
    table, model_prices = fit.local.build_model().vol, fit.prices
    changes: dict[str, Any] = {"vol": table}
    if isinstance(market, Heston):
        leverage, model_prices = _fit_leverage(market, table, quotes, fit, smoothing)
        failure, changes = failure or leverage.failure, {"leverage": leverage.model.leverage}
    residuals = (
        model_prices - quotes.prices
        if quoted.name == "prices"
        else quotes.compute_vol_residuals(model_prices)
    )
    return Calibration(
        model=attach_dates(collapse_to_one_underlying(model).replace(**changes), calendar),
        residuals=residuals.reshape(quoted.shape),
        conflicts=fit.find_conflicts().reshape(quoted.shape),
        outliers=fit.outliers.reshape(quoted.shape),
        failure=failure,
        _quoted=quoted,
        _columns=quotes.build_columns(),
        _options=quotes,
        _calendar=calendar,
        _vega=functools.partial(_compute_vega, None if "leverage" in changes else fit, quotes),
        _refit=functools.partial(fit_smile, progress=False, threads=threads),
    )._warn_if_unconverged()


def _fit_leverage(
    heston: Heston, table: Any, quotes: OptionQuotes, fit: ChainFit, smoothing: float
) -> tuple[LeverageFit, Floats]:
    """Return the leverage for the local volatility `table`, and the prices of `quotes` under it."""
    leverage = LeverageFit(heston, fit.fitted_quotes, table, fit.prices[fit.rows], smoothing)
    prices = np.empty(len(fit.prices))
    prices[fit.rows] = leverage.prices
    if len(excluded := np.setdiff1d(np.arange(len(prices)), fit.rows)):
        prices[excluded] = price_under_heston(leverage.model, quotes.select_rows(excluded))
    return leverage, prices


def _compute_vega(
    fit: ChainFit | None, quotes: OptionQuotes, contract: Contract, **keywords: Any
) -> Floats:
    """`fit` is None for a leverage."""
    _checks.check_instance("contract", contract, Contract, "a contract, such as Barrier")
    if fit is None:
        raise TypeError(
            "vega by quote needs a fit of BlackScholes or Black, but this is of Heston's leverage: "
            "fit again to shifted quotes, and price under both"
        )
    model = fit.local.build_model()
    if keywords.get("tol") is None and not build_problem(contract, model)[1].terms.states:
        keywords["tol"] = _VEGA_TIGHTENING * compute_default_tol(contract, model)
    node_gradient = np.asarray(risk(contract, model, "vol", **keywords)["vol"])
    vegas = np.zeros((*node_gradient.shape[:-2], len(fit.prices)))
    vegas[..., fit.rows] = fit.local.compute_price_gradient(node_gradient)
    return np.asarray(vegas * np.nan_to_num(quotes.vegas))
