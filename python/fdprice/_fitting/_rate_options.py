"""European swaptions, caps and floors: their implied volatilities, and their Hull-White prices."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdprice._fitting._black import BlackFormula
from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import NEVER
from fdprice._inputs._steps import Steps
from fdprice.analytic._normal import compute_normal_cdf, compute_normal_pdf
from fdprice.analytic._ratios import compute_annuity
from fdprice.contracts._floating import FloatingPeriod
from fdprice.contracts._swap import Cap, Floor, list_period_levels
from fdprice.contracts._swaption import Swaption
from fdprice.models._curves import compute_discount_factor
from fdprice.models._hull_white import HullWhite

_MAX_ITERATIONS = 100
_STEP_TOLERANCE = 1e-8  # Newton's next step would be rounding error
# In standard deviations. An option this far from the money has no time value in double precision.
_MAX_STD_DEVS = 40.0
# Replaces zero, so that an option that expires today is worth its intrinsic value.
_MIN_STD_DEV = 1e-14
# A time value below this fraction of the notional is rounding error. It is the lower bound on time
# values, which keeps implied volatilities finite.
_MIN_TIME_VALUE = 1e-13
_MAX_LOGNORMAL_VOL = 10.0
# Exact to rounding for an exponential over one floating period.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


class _Flow(NamedTuple):
    """A term of what the payer of the fixed rate receives, for each unit of an option's `size`."""

    time: float
    end: float
    payment: float
    growth: float = 0.0
    """The multiple of the floating growth from `time` to `end` that is received at `payment`."""
    cash: float = 0.0
    """Received at `time`, as part of the floating leg."""
    accrual: float = 0.0
    fixed_rate: float = 0.0
    """Paid at `time` for `accrual` years."""


class _Option(NamedTuple):
    """The right to receive `flows` times `size`, which is negative for a receiver or a floor."""

    expiry: float
    size: float
    flows: list[_Flow]
    is_overnight: bool = False
    observation_end: float = 0.0
    """For an overnight caplet, the end of the period from `expiry` over which its rate is set."""


def is_rate_option(contract: object) -> bool:
    if isinstance(contract, Swaption):
        return len(contract._exercise_points) == 1 and bool(contract.exercise != "american")
    return isinstance(contract, Cap | Floor)


def _list_floating_flows(period: FloatingPeriod, notional: float, spread: float) -> list[_Flow]:
    start, end, payment, weight, constant = period
    cash = _Flow(payment, payment, payment, cash=notional * float(constant + spread))
    return [_Flow(start, end, payment, notional * weight), cash] if weight else [cash]


def _build_swaption(swaption: Any) -> _Option:
    swap, (expiry, first_fixed, first_floating) = swaption.swap, swaption._exercise_points[0]
    flows, leg = [], swap._floating_leg
    notionals, spreads = (list_period_levels(x, leg) for x in (swap.notional, swap.spread))
    for i in range(first_floating, len(leg.payments)):
        period, spread = swap._build_floating_period(i), spreads[i] * leg.accruals[i]
        flows += _list_floating_flows(period, notionals[i] / swap._scale, spread)
    leg = swap._fixed_leg
    notionals, rates = (list_period_levels(x, leg) for x in (swap.notional, swap.fixed_rate))
    for i, time in enumerate(leg.payments[first_fixed:], first_fixed):
        accrual = leg.accruals[i] * notionals[i] / swap._scale
        flows.append(_Flow(time, time, time, accrual=accrual, fixed_rate=rates[i]))
    return _Option(expiry, swap._sign * swap._scale, flows, swap._is_overnight)


def _iter_options(contract: Any) -> Iterator[_Option]:
    if isinstance(contract, Swaption):
        yield _build_swaption(contract)
        return
    leg = contract._floating_leg
    for i, notional in enumerate(list_period_levels(contract.notional, leg)):
        period, time, accrual = contract._build_floating_period(i), leg.payments[i], leg.accruals[i]
        if not period.weight:  # the rate is known, and so is the payment
            paid = max(contract._sign * (period.constant - contract.strike * accrual), 0.0)
            yield _Option(0.0, notional, [_Flow(time, time, time, cash=paid)])
            continue
        strike = _Flow(time, time, time, accrual=accrual, fixed_rate=contract.strike)
        flows, size = [*_list_floating_flows(period, 1.0, 0.0), strike], contract._sign * notional
        is_overnight = contract._is_overnight
        yield _Option(period.start, size, flows, is_overnight, period.end * is_overnight)


class RateOptions:
    """Each contract consists of one or more options, each on some cash flows."""

    def __init__(self, contracts: Sequence[Any]) -> None:
        indexed_options = [
            (i, x) for i, contract in enumerate(contracts) for x in _iter_options(contract)
        ]
        self._contract_indices = np.array([i for i, _ in indexed_options])
        options = [option for _, option in indexed_options]
        self._expiries, self._sizes, self._is_overnight, observation_ends = np.array(
            [(x.expiry, x.size, x.is_overnight, x.observation_end) for x in options]
        ).T
        self._observation_ends = np.maximum(observation_ends, self._expiries)
        self._option_indices = np.repeat(np.arange(len(options)), [len(x.flows) for x in options])
        columns = np.array([flow for option in options for flow in option.flows]).T
        self._flows: Any = _Flow(*columns)
        self.times: Floats = columns[:3].ravel()
        """The times whose discount factors are needed."""
        self._min_time_value = _MIN_TIME_VALUE * self._sum_by_contract(np.abs(self._sizes))

    def _sum_by_option(self, flows: Floats) -> Floats:
        return np.asarray(np.bincount(self._option_indices, flows), dtype=float)

    def _sum_by_contract(self, options: Floats) -> Floats:
        return np.asarray(np.bincount(self._contract_indices, options), dtype=float)

    def _compute_present_values(self, model: Any, discounts: Floats) -> Floats:
        """Return each flow's value, without the convexity of a delayed floating payment."""
        flows, (to_time, to_end, to_payment) = self._flows, discounts.reshape(3, -1)
        growth: Any = to_time / to_end
        if (projection := getattr(model, "projection", None)) is not None:
            growth = compute_discount_factor(projection, flows.time) / compute_discount_factor(
                projection, flows.end
            )
        cash = flows.cash - flows.fixed_rate * flows.accrual
        return np.asarray(flows.growth * growth * to_payment + cash * to_time)

    def build_formula(self, model: Any, discounts: Floats, *, is_lognormal: bool) -> Bachelier:
        """`discounts` are the discount factors of `model` to `times`."""
        gains = self._sizes * self._sum_by_option(self._compute_present_values(model, discounts))
        accruals = self._flows.accrual * discounts.reshape(3, -1)[0]
        # The volatility of a compounded rate decays linearly to zero over its period.
        variance_times = self._expiries + (self._observation_ends - self._expiries) / 3
        annuities = np.abs(self._sizes) * self._sum_by_option(accruals)
        if not is_lognormal:
            scales = annuities * np.sqrt(variance_times)
            return Bachelier(self._contract_indices, gains, scales, self._min_time_value)
        # The legs' values. A period that has already fixed has no time value, whatever they are.
        is_live = variance_times > 0
        fixed = np.abs(self._sizes) * self._sum_by_option(accruals * self._flows.fixed_rate)
        fixed, floating = np.where(is_live, [fixed, fixed + np.sign(self._sizes) * gains], 1.0)
        if min(fixed.min(), floating.min()) <= 0:
            raise ValueError("vol_type='lognormal' needs positive strikes and forward rates")
        black = BlackFormula(floating, fixed, np.maximum(variance_times, _MIN_STD_DEV**2))
        scales = np.maximum(fixed, floating) * np.sqrt(variance_times)
        return _Lognormal(self._contract_indices, gains, scales, self._min_time_value, black)

    def _compute_delay_convexities(self, model: HullWhite) -> Floats | float:
        """Return the factor on each flow's value from paying its growth after the period's end."""
        flows, kappa = self._flows, np.asarray(model.kappa)
        if np.array_equal(flows.end, flows.payment):
            return 1.0
        # The covariance of the log of the growth with the short rate at the period's end.
        length = flows.end - flows.time
        covariances = _compute_rate_variances(model, flows.time)
        covariances = covariances * compute_annuity(kappa, length) * np.exp(-kappa * length)
        covariances += self._is_overnight[self._option_indices] * _integrate_variance(
            model, flows.time, flows.end, lambda t: compute_annuity(kappa, t) * np.exp(-kappa * t)
        )
        return np.asarray(np.exp(-covariances * compute_annuity(kappa, flows.payment - flows.end)))

    def _compute_flow_std_devs(self, model: HullWhite) -> Floats:
        """Return the standard deviation of the log of each flow's value at its option's expiry."""
        flows, kappa, options = self._flows, np.asarray(model.kappa), self._option_indices
        variances = _compute_rate_variances(model, self._expiries)
        # The shocks within an overnight caplet's period count as more variance at its start.
        lengths = self._observation_ends - self._expiries
        if lengths.any():
            within = _integrate_variance(
                model,
                self._expiries,
                self._observation_ends,
                lambda t: compute_annuity(kappa, t) ** 2,
            )
            variances = (
                variances + within / compute_annuity(kappa, np.where(lengths, lengths, 1.0)) ** 2
            )
        to_time, to_end, to_payment = compute_annuity(
            kappa, np.array(flows[:3]) - self._expiries[options]
        )
        std_devs = np.sqrt(variances[options]) + _MIN_STD_DEV
        return np.asarray((to_time + (to_payment - to_end)) * std_devs)

    def price_hull_white(self, model: HullWhite) -> Floats:
        """At expiry each flow is lognormal in one normal variable z, and their sum has one root.

        So the option is worth the sum of the flows' values on one side of that root (Jamshidian).
        """
        discounts = np.asarray(compute_discount_factor(model.curve, self.times))
        values = self._compute_present_values(model, discounts)
        values = values * self._compute_delay_convexities(model)
        flow_std_devs = self._compute_flow_std_devs(model)
        root = np.zeros(len(self._expiries))
        for _ in range(_MAX_ITERATIONS):
            at_root = values * np.exp(
                -flow_std_devs * (root[self._option_indices] + flow_std_devs / 2)
            )
            slopes = np.maximum(-self._sum_by_option(flow_std_devs * at_root), 1e-300)
            previous_root, root = (
                root,
                np.clip(
                    root - self._sum_by_option(at_root) / slopes, -_MAX_STD_DEVS, _MAX_STD_DEVS
                ),
            )
            if np.abs(root - previous_root).max() < _STEP_TOLERANCE:
                break
        signs = np.sign(self._sizes)[self._option_indices]
        exercised = values * compute_normal_cdf(
            -signs * (root[self._option_indices] + flow_std_devs)
        )
        return self._sum_by_contract(self._sizes * self._sum_by_option(exercised))


def _list_variance_steps(model: HullWhite) -> tuple[list[float], Floats]:
    """Return the times between which sigma is constant, and its square between them."""
    sigma = model.sigma
    ends, levels = (sigma.ends[:-1], sigma.levels) if isinstance(sigma, Steps) else ((), [sigma])
    return [0, *ends, NEVER], np.square(np.array(levels, dtype=float))


def _integrate_variance(
    model: HullWhite, starts: Floats, ends: Floats, compute_weight: Callable[[Floats], Any]
) -> Floats:
    """Return the integral of sigma(t)^2 * compute_weight(end - t) from each start to its end."""
    knots, variances = _list_variance_steps(model)
    edges = np.clip(knots, starts[:, None], ends[:, None])
    half_widths = np.diff(edges) / 2
    times = edges[:, :-1, None] + half_widths[..., None] * (1 + _GAUSS_NODES)
    weights = compute_weight(ends[:, None, None] - times) @ _GAUSS_WEIGHTS
    return np.asarray((weights * half_widths) @ variances)


def _compute_rate_variances(model: HullWhite, times: Floats) -> Floats:
    """Return the variance of the short rate at `times`."""
    knots, variances = _list_variance_steps(model)
    edges = np.clip(knots, 0, times[:, None])
    speed = 2 * np.asarray(model.kappa)
    decayed = compute_annuity(speed, np.diff(edges)) * np.exp(
        speed * (edges[:, 1:] - times[:, None])
    )
    return np.asarray(decayed @ variances)


class Bachelier:
    """The normal model, with one volatility for all the options of a contract."""

    def __init__(
        self, contract_indices: Any, gains: Floats, scales: Floats, min_time_value: Floats
    ) -> None:
        """Each payoff has mean `gains` and standard deviation `scales` times the volatility."""
        self._contract_indices, self._gains, self._scales, self._min_time_value = (
            contract_indices,
            gains,
            scales,
            min_time_value,
        )

    def _compute_time_values(self, vols: Floats) -> tuple[Floats, Floats]:
        """Return the time values and the vegas."""
        std_devs = self._scales * vols[self._contract_indices]
        d = np.abs(self._gains) / np.maximum(std_devs, _MIN_STD_DEV)
        values = np.bincount(
            self._contract_indices, std_devs * (compute_normal_pdf(d) - d * compute_normal_cdf(-d))
        )
        return np.asarray(values), np.asarray(
            np.bincount(self._contract_indices, self._scales * compute_normal_pdf(d))
        )

    def compute_vegas(self, vols: Floats) -> Floats:
        return self._compute_time_values(vols)[1]

    def imply_vols(self, prices: Floats) -> Floats:
        """Newton's method in log-log coordinates, from the at-the-money formula, a lower bound."""
        intrinsic = np.bincount(self._contract_indices, np.maximum(self._gains, 0))
        targets = np.maximum(prices - intrinsic, self._min_time_value)
        scales = np.maximum(np.bincount(self._contract_indices, self._scales), _MIN_STD_DEV)
        vols: Floats = targets / (scales * compute_normal_pdf(0.0))
        for _ in range(_MAX_ITERATIONS):
            values, vegas = (np.maximum(x, 1e-300) for x in self._compute_time_values(vols))
            steps = np.where(values > 1e-300, np.log(targets / values) * values / (vols * vegas), 1)
            vols = vols * np.exp(np.clip(steps, -1, 1))
            if np.abs(steps).max() < _STEP_TOLERANCE:
                break
        return vols


class _Lognormal(Bachelier):
    """Black's model. With the larger leg in `scales`, Bachelier's search starts from a lower bound
    here too."""

    def __init__(
        self,
        contract_indices: Any,
        gains: Floats,
        scales: Floats,
        min_time_value: Floats,
        black: BlackFormula,
    ) -> None:
        super().__init__(contract_indices, gains, scales, min_time_value)
        self._black = black

    def _compute_time_values(self, vols: Floats) -> tuple[Floats, Floats]:
        option_vols = np.minimum(vols, _MAX_LOGNORMAL_VOL)[self._contract_indices]
        values, vegas = (
            np.asarray(np.bincount(self._contract_indices, compute(option_vols)))
            for compute in (self._black.compute_time_value, self._black.compute_vega)
        )
        return values, vegas

    def imply_vols(self, prices: Floats) -> Floats:
        """A Gaussian model's price may exceed Black's bound, and then gets a large volatility."""
        return np.minimum(super().imply_vols(prices), _MAX_LOGNORMAL_VOL)
