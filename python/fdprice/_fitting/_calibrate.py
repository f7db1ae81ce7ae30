"""`calibrate`: least-squares fitting of a model's parameters."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fdprice._engine._pricing import check_method
from fdprice._fitting._arbitrage import find_european_conflicts
from fdprice._fitting._calibration import Calibration
from fdprice._fitting._dating import attach_dates, build_fit_calendar
from fdprice._fitting._instruments import build_instruments
from fdprice._fitting._least_squares import LeastSquares
from fdprice._fitting._parameters import Parameters, check_names
from fdprice._fitting._quoted import QuoteArguments
from fdprice._fitting._quotes import collapse_to_one_underlying
from fdprice._inputs import _checks
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._frames import require_equal_indexes
from fdprice._methods._finite_difference import Method
from fdprice.protocol import Contract, Model


@require_equal_indexes
def calibrate(
    model: Model,
    contracts: Contract | Sequence[Contract],
    parameters: str | Iterable[str],
    *,
    prices: ArrayLike | None = None,
    vols: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    vol_type: str | None = None,
    max_evaluations: int = 200,
    tol: ArrayLike | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Calibration:
    """Fit some of a model's arguments to quotes, by least squares.

    The search starts from the arguments' current values, keeps each within the range that the model
    allows, and finds a local minimum. If it fails, the result has `converged=False` and a warning
    is issued. European options under models with a characteristic function, and swaptions, caps and
    floors under `HullWhite`, are priced in closed form, and other contracts on frozen grids.

    Args:
        model: A built-in model, or a user's model that stores each argument under its own name.
        contracts: A batch, or a list.
        parameters: The names of the arguments to fit. Each may be a number, or a curve, a table, a
            list or `Steps`, whose every level is fitted. "rate.sigma" names an argument of an
            argument.
        prices: Of the contracts, in their currency. A bond's is dirty.
        vols: In place of `prices`, as fractions a year, for calls and puts, and for European
            swaptions, caps and floors.
        weights: Pure numbers that multiply the squared residuals in `prices` or `vols`. Zero
            excludes a quote.
        bid: In the same currency as `prices`. With `ask`, it replaces them and `weights`. A wide
            spread has no effect while the model is inside it, and a stale one is rejected.
        ask: In the same currency, and at least `bid`.
        vol_type: What `vols` are. For calls and puts, "black" on the forward or "model" as
            `implied_vol` gives them, and required for European ones under cash dividends. For
            swaptions, caps and floors, "normal" or "lognormal", and required above 0.05.
        max_evaluations: The maximum number of parameter sets to try, excluding those for
            derivatives.
        tol: The error allowed in a price on a grid, in the price's units.
        method: The finite-difference method. None selects one automatically.
        threads: The maximum number of threads. None means one for each available core.
        as_of: Today's date, which contracts or a model with dates need. The fitted model keeps
            it, and rolls forward under a later one.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance("model", model, Model, "a model, such as Heston")
    check_method(method)
    evaluation_limit = _checks.check_integer("max_evaluations", max_evaluations, 1, 10**6)
    calendar = build_fit_calendar(as_of, day_count, contracts)
    names = check_names(model, parameters)
    dated_model = collapse_to_one_underlying(model)
    model_in_years = convert_to_years("model", dated_model, calendar)
    instruments = build_instruments(
        contracts,
        model_in_years,
        names,
        calendar,
        QuoteArguments(prices, vols, weights, bid, ask, vol_type),
    )
    free_parameters, quoted = Parameters(instruments.model, names), instruments.quoted
    quote_count = len(quoted.values) if quoted.weights is None else np.count_nonzero(quoted.weights)
    if quote_count < len(free_parameters.start):
        raise ValueError(
            f"too few quotes: {len(free_parameters.start)} parameters need as many "
            f"contracts with a weight, but there are {quote_count}"
        )

    tolerance = None if tol is None else _checks.check_positive("tol", tol)
    fit = LeastSquares(
        instruments,
        free_parameters,
        evaluation_limit,
        tol=tolerance,
        method=method,
        threads=threads,
    )
    at_bounds, options = (
        fit.list_active_bounds(),
        instruments.get_option_quotes(free_parameters.build_model(fit.vector)),
    )
    conflicts = (
        find_european_conflicts(options) if options else np.zeros(len(fit.residuals), dtype=bool)
    )
    remark = f"At the end of its range: {', '.join(at_bounds)}." if at_bounds else ""
    return Calibration(
        model=attach_dates(free_parameters.apply_vector(dated_model, fit.vector), calendar),
        residuals=fit.residuals.reshape(quoted.shape),
        conflicts=conflicts.reshape(quoted.shape),
        outliers=fit.outliers.reshape(quoted.shape),
        failure=fit.failure,
        _remark=remark,
        _quoted=quoted,
        _columns=instruments.build_columns(),
        _options=options,
        _calendar=calendar,
        _vega=fit.vega,
        _refit=functools.partial(calibrate, parameters=names, method=method, threads=threads),
    )._warn_if_unconverged()
