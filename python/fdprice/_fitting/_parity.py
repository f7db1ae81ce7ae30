"""The rate and the forward of each expiry, from put-call parity."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fdprice._fitting._dating import attach_dates, build_fit_calendar
from fdprice._fitting._parity_fit import CURVES, MAX_ROUNDS, NoPairsError, ParityFit, thin_evenly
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
from fdprice._inputs._batch import Rows, map_arrays
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import ACTUAL_365, SAME_DATE, DateLike
from fdprice._inputs._frames import require_equal_indexes
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._results._result import ConvergenceWarning
from fdprice.contracts._vanilla import Vanilla
from fdprice.models._equity import EquityModel

# For American options, use at most this many pairs of each expiry near the money, and further out.
# Far pairs give the slope a long baseline, but may be exercised and then say nothing.
_MAX_NEAR_PAIRS, _MAX_FAR_PAIRS = 10, 6
# A pair is near if its cheaper option is worth this fraction of the nearest pair's.
_MIN_PRICE_FRACTION = 0.1


@require_equal_indexes
def fit_parity[M: EquityModel](
    model: M,
    options: Vanilla | Sequence[Vanilla],
    prices: ArrayLike | None = None,
    *,
    parameters: str | Iterable[str] = CURVES,
    weights: ArrayLike | None = None,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    progress: Progress = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> M:
    """The model with the rate and the dividend yield that calls and puts of the same strike imply.

    Each becomes a `ZeroCurve`, with a pillar at every expiry that has such pairs. The yield is net
    of the model's own dividends. For American quotes a local volatility is fitted with the curves,
    and gives the early-exercise premiums.

    Args:
        model: A model of one asset. It supplies the spot, any dividends, and any curve that is not
            fitted.
        options: A batch or a list of calls and puts.
        prices: Of the options, in the spot's currency.
        parameters: "rate", "dividend_yield", or both, which needs two strikes at some expiry.
        weights: Pure numbers that multiply the squared price residuals. Zero excludes a quote.
        bid: In the same currency as `prices`. With `ask`, it replaces them and `weights`. A wide
            spread has no effect while the model is inside it, and a stale one is rejected.
        ask: In the same currency, and at least `bid`.
        progress: Whether to show a bar on standard error, by default only for a long fit at a
            terminal. A function is called with the rounds done and their maximum number.
        threads: The maximum number of threads. None means one for each available core.
        as_of: Today's date, which options or a model with dates need. The result keeps it, and
            rolls forward under a later one.
        day_count: How dates become years: "actual/365", "actual/360" or "30/360".
    """
    _checks.check_instance(
        "model", model, EquityModel, "a model of one asset, such as BlackScholes"
    )
    given = [parameters] if isinstance(parameters, str) else parameters
    chosen = {_checks.check_choice("parameters", name, CURVES) for name in given}
    if not (names := [name for name in CURVES if name in chosen]):
        raise ValueError("parameters must name rate, dividend_yield or both, but is empty")
    calendar = build_fit_calendar(as_of, day_count, options)
    batch = to_vanilla_batch(options, calendar)
    arguments = QuoteArguments(prices, None, weights, bid, ask)
    quoted = check_quoted(collect_array_shapes("options", batch), arguments)
    flat_model = build_flat_model(check_market(model, calendar), batch.expiry)
    batch = map_arrays(
        batch.replace(strike=np.broadcast_to(batch.strike, quoted.shape)), quoted.flatten
    )
    is_usable = (batch.expiry > SAME_DATE) & (batch.strike > 0)
    rows = np.flatnonzero(is_usable & (True if quoted.weights is None else quoted.weights > 0))
    chain = OptionQuotes(
        map_arrays(batch, lambda array: array[rows]), flat_model, quoted.select_rows(rows), threads
    )
    fit = ParityFit(chain, _select_pairs(chain, needs_two_strikes=len(names) > 1), names)
    with warnings.catch_warnings(), open_round_counter(progress, MAX_ROUNDS) as report_round:
        warnings.simplefilter("ignore", _checks.InputWarning)  # short expiries imply huge yields
        converged, fitted = fit.run_search(report_round), fit.build_model()
        result = collapse_to_one_underlying(model).replace(**{x: getattr(fitted, x) for x in names})
        result = attach_dates(result, calendar)
    if not converged:
        warnings.warn(
            "the curves were still changing at the last step", ConvergenceWarning, stacklevel=2
        )
    return result  # type: ignore[no-any-return]


def _select_pairs(chain: OptionQuotes, *, needs_two_strikes: bool) -> Rows:
    """Return the rows of the pairs to fit, by expiry and strike: each call, and then its put."""
    quoted, expiries = chain.quoted, chain.expiries
    keys = expiries + 1j * chain.strikes
    calls, puts = np.flatnonzero(chain.signs > 0), np.flatnonzero(chain.signs < 0)
    _, call_indices, put_indices = np.intersect1d(keys[calls], keys[puts], return_indices=True)
    pairs = np.column_stack([calls[call_indices], puts[put_indices]])
    if not len(pairs):
        raise NoPairsError("put-call parity needs a call and a put with one strike and expiry")
    half_spreads = np.broadcast_to(quoted.get_half_spreads(), expiries.shape)
    selected = []
    for group in np.split(pairs, np.unique(expiries[pairs[:, 0]], return_index=True)[1][1:]):
        bids = (quoted.values - half_spreads)[group].min(axis=1)
        # A spread above the value of an option at the money says nothing about the forward.
        is_narrow = half_spreads[group].max(axis=1) <= max(bids.max(), 0)
        kept = np.flatnonzero(is_narrow)
        if chain.is_american.any():
            kept = kept[_select_american_pairs(bids[kept])]
        selected.append(group[kept])
    if (largest_count := max(map(len, selected))) <= needs_two_strikes:
        raise NoPairsError(
            "put-call parity needs two strikes at one expiry, with a call and a put each"
            if largest_count
            else "put-call parity needs a call and a put whose spreads are narrower than their bids"
        )
    return np.concatenate(selected).ravel()


def _select_american_pairs(cheaper_prices: Floats) -> Rows:
    """Return the indices of the American pairs to fit, given each one's cheaper price."""
    is_near = cheaper_prices >= _MIN_PRICE_FRACTION * cheaper_prices.max(initial=0)
    is_near[np.argsort(cheaper_prices)[-2:]] = True
    near = thin_evenly(np.flatnonzero(is_near), _MAX_NEAR_PAIRS)
    return np.union1d(near, thin_evenly(np.flatnonzero(~is_near), _MAX_FAR_PAIRS))
