"""A model's risk-neutral density, from the forward equation."""

import warnings
from dataclasses import replace

import numpy as np

from fdprice import _core
from fdprice._engine._requests import resolve_thread_count
from fdprice._inputs import _checks, _dates
from fdprice._inputs._checks import Floats
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, Calendar, DateLike
from fdprice._methods._finite_difference import FiniteDifference
from fdprice._results._density import Density
from fdprice._results._result import ConvergenceWarning
from fdprice.models._horizon import adapt_to_expiry
from fdprice.protocol import Dynamics, Model
from fdprice.protocol._formula import AXES, Value, depends_on
from fdprice.protocol._problem import Problem, Request, TermsData


def density(
    model: Model,
    times: _checks.TimeLike,
    *,
    tol: float = 1e-4,
    method: FiniteDifference | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> tuple[Density, ...]:
    """The risk-neutral distribution of a model's factors at each of some times, from one solve.

    Args:
        model: Any one model, with no arrays among its arguments.
        times: One time or several, in years from today or as dates. A dividend on one of them has
            been paid by then.
        tol: The error allowed in the first factor's distribution function, as a probability.
        method: The grid and the scheme. None chooses for you.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which dates need.
        day_count: How dates become years.
    """
    _checks.check_instance("model", model, Model, "a model, such as BlackScholes")
    if method is not None:
        _checks.check_instance("method", method, FiniteDifference, "None or a FiniteDifference")
    calendar = _dates.build_calendar(as_of, day_count)
    years = _convert_times(times, calendar)
    tol = _checks.check_scalar("tol", tol, _checks.check_positive)
    dynamics = adapt_to_expiry(
        convert_to_years("model", model, calendar), lambda: max(years)
    ).dynamics()
    distinct = sorted(set(years))

    def solve_densities(dynamics: Dynamics) -> list[Density]:
        states = _core.compute_state_prices(
            build_model_request(dynamics, tol, method, threads), distinct
        )
        return [_build_density(dynamics, t, *x, tol) for t, x in zip(distinct, states, strict=True)]

    solved = solve_densities(dynamics)
    if (hazard := _get_hazard_of_total_loss(dynamics)) is not None:
        surviving = solve_densities(dynamics.replace(discount_rate=dynamics.discount_rate + hazard))
        solved = [_add_default(x, y.discount) for x, y in zip(surviving, solved, strict=True)]
    by_time = dict(zip(distinct, solved, strict=True))
    densities = tuple(by_time[time] for time in years)
    if (max_error := max(each.error for each in densities)) > tol:
        warnings.warn(
            f"tol was not met: the estimated error is up to {max_error:.1e}. "
            "Loosen tol, or raise FiniteDifference(max_work=...).",
            ConvergenceWarning,
            stacklevel=2,
        )
    return densities


def build_model_request(
    dynamics: Dynamics, tol: float, method: FiniteDifference | None, threads: int | None
) -> Request:
    """Builds a request with empty terms, for the core functions that take only a model."""
    _checks.check_instance("model.dynamics()", dynamics, Dynamics, "Dynamics")
    problem = Problem(TermsData(0.0, 1.0), dynamics._data)
    request = Request(problem, (), tol, method, resolve_thread_count(threads))
    if arrays := _core.find_arrays(request):
        raise ValueError(f"model must be one model, but holds an array of shape {arrays[0].shape}")
    return request


def _convert_times(times: _checks.TimeLike, calendar: Calendar | None) -> list[float]:
    if any(map(_dates.is_date, np.ravel(np.asarray(times)))):
        if calendar is None:
            raise ValueError("as_of must be given, since times has dates")
        times = calendar.years("times", _dates.normalize_dates("times", times))
    years = np.atleast_1d(_checks.check_time("times", times))
    _checks.check_condition("times", years, years > 0, "after today")
    if years.ndim > 1 or not years.size:
        raise ValueError(f"times must be a time or a list of them, but has shape {years.shape}")
    return [float(time) for time in years]


def _build_density(
    dynamics: Dynamics, time: float, nodes: list[Floats], prices: Floats, error: float, tol: float
) -> Density:
    names = tuple(dynamics._find_observable(i)[0] for i in range(len(nodes)))
    axes = tuple(dynamics._report_levels(i, axis, time, time) for i, axis in enumerate(nodes))
    discount = float(prices.sum())
    probabilities = (prices / discount).reshape([len(axis) for axis in axes], order="F")
    return Density(time, axes, names, probabilities, discount, error, error <= tol)


def _get_hazard_of_total_loss(dynamics: Dynamics) -> Value | None:
    """The rate at which default sends the first factor to zero. None if default leaves it as is."""
    default = dynamics._default
    if default is None or np.all(default.remaining_fraction == 1):
        return None
    if np.any(default.remaining_fraction != 0):
        raise ValueError(
            "model must have a stock_loss of 0 or 1 on default for density, but has "
            f"{1 - default.remaining_fraction:g}: "
            "price a Digital at each strike for the distribution function"
        )
    if len(dynamics._data.factors) > 1 and depends_on(default.hazard, AXES):
        raise ValueError(
            "model must have one factor for density if its hazard of default depends on the spot: "
            "price a Digital at each strike for the distribution function"
        )
    return default.hazard


def _add_default(surviving: Density, discount: float) -> Density:
    """Adds the defaulted paths at a spot of zero. `surviving` is discounted at the hazard too.

    The other factors are independent of default, so they keep their distribution.
    """
    survival = min(surviving.discount / discount, 1.0)
    spots, *other_axes = surviving.axes
    probabilities = survival * surviving.probabilities
    if spots[0] > 0:
        spots = np.append(0.0, spots)
        probabilities = np.insert(probabilities, 0, 0.0, axis=0)
    probabilities[0] += (1 - survival) * surviving.probabilities.sum(axis=0)
    return replace(
        surviving,
        axes=(spots, *other_axes),
        probabilities=probabilities,
        discount=discount,
        default_probability=1 - survival,
    )
