"""Reference prices by Gauss quadrature, which share no code and no method with the solver.

Between two dates the log-return of Black-Scholes (with curves and proportional dividends) or of
Merton is a mixture of normals, so each step of a discretely monitored contract is a smooth
integral.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

import fdprice as fd
from fdprice import analytic


def build_gauss_rule(edges, width=np.inf, order=8):
    """Points and weights on panels that end at each of `edges`, and are at most `width` wide."""
    pieces = [
        np.linspace(a, b, max(math.ceil((b - a) / width), 1), endpoint=False)
        for a, b in itertools.pairwise(edges)
    ]
    ends = np.append(np.concatenate(pieces), edges[-1])
    points, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def compute_normal_density(x, mean=0.0, std_dev=1.0):
    return np.exp(-0.5 * ((x - mean) / std_dev) ** 2) / (std_dev * math.sqrt(2 * math.pi))


def compute_discount(rate, time):
    return rate.discount(time) if isinstance(rate, fd.ZeroCurve) else np.exp(-rate * time)


def compute_total_variance(vol, time):
    if not isinstance(vol, fd.VolCurve):
        return vol**2 * time
    times, vols = np.array(vol.times), np.array(vol.vols)
    if time > times[-1]:
        return vols[-1] ** 2 * time
    return np.interp(time, [0, *times], [0, *(vols**2 * times)])


def compute_carry(model, start, end):
    """The growth of the forward from `start` to `end`, before discrete dividends."""
    return math.prod(
        (compute_discount(rate, end) / compute_discount(rate, start)) ** power
        for rate, power in ((model.dividend_yield, 1), (model.rate, -1))
    )


class LogReturn(NamedTuple):
    """A mixture of normals. `parts` holds the weight, mean and standard deviation of each."""

    parts: tuple

    @classmethod
    def from_model(cls, model, start, end):
        paid = [d for d in model.dividends if start < d.time - 1e-12 <= end]  # dates are rounded
        retained_fraction = math.prod(1 - d.fraction for d in paid)
        variance = compute_total_variance(model.vol, end) - compute_total_variance(model.vol, start)
        mean = math.log(compute_carry(model, start, end) * retained_fraction) - variance / 2
        mean_count = getattr(model, "intensity", 0) * (end - start)
        jump_mean, jump_vol = (model.jump_mean, model.jump_vol) if mean_count else (0, 0)
        mean -= mean_count * math.expm1(jump_mean + jump_vol**2 / 2)
        weights = [math.exp(-mean_count) * mean_count**n / math.factorial(n) for n in range(60)]
        parts = [
            (weight, mean + n * jump_mean, math.sqrt(variance + n * jump_vol**2))
            for n, weight in enumerate(weights)
            if weight > 1e-12
        ]
        return cls(tuple(map(tuple, np.round(parts, 14))))  # so that equal steps compare equal

    def flip_sign(self):
        return LogReturn(tuple((w, -m, s) for w, m, s in self.parts))

    def compute_density(self, x):
        return sum(w * compute_normal_density(x, m, s) for w, m, s in self.parts)

    def price_option(self, kind, strike, spot, formula=analytic.black_scholes):
        """The mean payoff of an option on `spot` times the exponential of this return."""
        return sum(
            w * formula(kind, strike, 1, spot * math.exp(m + s * s / 2), 0, s)
            for w, m, s in self.parts
        )

    def compute_half_width(self):
        """A half-width beyond which the density, even weighted by exp(x), is negligible."""
        return max(
            abs(m) + s * s + s * math.sqrt(2 * math.log(max(w * 1e10, 1))) for w, m, s in self.parts
        )


def _build_steps(model, dates):
    """Each period's log-return, a panel width that resolves all, and the domain's half-width."""
    steps = [LogReturn.from_model(model, a, b) for a, b in itertools.pairwise([0, *dates])]
    width = 2 * min(step.parts[0][2] for step in steps)
    return (
        steps,
        width,
        max(LogReturn.from_model(model, 0, date).compute_half_width() for date in dates),
    )


def roll_back(model, dates, payoff, apply_event, levels):
    """The value of each layer of a contract that expires on the last of `dates`.

    `payoff(spots)` has one row per layer. On each date, the last included, `apply_event(spots,
    values)` maps the values just after the date to those just before. Both may have kinks or jumps
    only at `levels`.
    """
    steps, width, half_width = _build_steps(model, dates)
    breaks = np.clip(np.log(np.divide(levels, model.spot)), -half_width, half_width)
    x, weights = build_gauss_rule(np.unique([-half_width, *breaks, half_width]), width)
    spots = model.spot * np.exp(x)
    values, cached_step = np.atleast_2d(payoff(spots)), None
    factors = compute_discount(model.rate, np.array([0, *dates]))
    for i in reversed(range(len(dates))):
        if i == 0 or steps[i] != cached_step:
            cached_step, origins = steps[i], x if i else np.zeros(1)
            kernel = weights[:, None] * cached_step.compute_density(x[:, None] - origins)
        values = apply_event(spots, values) @ kernel * factors[i + 1] / factors[i]
    return values[:, 0]


def build_payoff(option):
    sign = 1 if option.kind == "call" else -1
    return lambda spots: np.maximum(sign * (spots - option.strike), 0)


def price_parisian(
    option, model, dates, window, *, lower=0.0, upper=np.inf, cumulative=False, rebate=0
):
    """One value for each initial count. With `window=1` this is a discrete knock-out."""

    def apply_event(spots, values):
        counted = np.vstack([values[1:], np.full_like(spots, rebate)])
        inside = (spots > lower) & (spots < upper)
        return np.where(inside, values if cumulative else values[:1], counted)

    def compute_payoff(spots):
        return np.tile(build_payoff(option)(spots), (window, 1))

    return roll_back(
        model, dates, compute_payoff, apply_event, [x for x in (option.strike, lower, upper) if x]
    )


def price_range_accrual(option, model, dates, *, lower=0.0, upper=np.inf):
    def apply_event(spots, values):
        return np.array([values[0], values[1] + values[0] * ((spots > lower) & (spots < upper))])

    def compute_payoff(spots):
        return np.array([build_payoff(option)(spots), 0 * spots])

    return roll_back(
        model, dates, compute_payoff, apply_event, [x for x in (option.strike, lower, upper) if x]
    )[1]


def price_dividend_barrier(contract, model):
    """A down-and-out option or no-touch, under one cash dividend and constant parameters.

    The value after the dividend has a closed form. The density of the surviving paths before it
    follows from the reflection principle.
    """
    ((time, amount),) = [(dividend.time, dividend.amount) for dividend in model.dividends]
    std_dev, log_barrier = model.vol * math.sqrt(time), math.log(contract.lower / model.spot)
    mean = (model.rate - model.dividend_yield) * time - std_dev**2 / 2
    option = getattr(contract, "option", contract)
    first = max(math.log((contract.lower + amount) / model.spot), mean - 9 * std_dev)
    last = max(mean + std_dev**2 + 9 * std_dev, first + std_dev)
    # The width over which the payoff's kinks have diffused, scaled by the largest relative drop.
    kink_width = (
        model.vol * math.sqrt(option.expiry - time) * contract.lower / (contract.lower + amount)
    )
    x, weights = build_gauss_rule([first, last], max(min(std_dev, kink_width), std_dev / 2000))
    survival_density = compute_normal_density(x, mean, std_dev) * -np.expm1(
        2 * log_barrier * (x - log_barrier) / std_dev**2
    )
    market = (model.spot * np.exp(x) - amount, model.rate, model.vol, model.dividend_yield)
    remaining = option.expiry - time
    if option is contract:
        values_after = contract.cash * analytic.no_touch(remaining, *market, lower=contract.lower)
    else:
        values_after = analytic.barrier(
            option.kind, option.strike, remaining, *market, lower=contract.lower
        )
    return compute_discount(model.rate, time) * (weights * survival_density) @ values_after


def price_asian(kind, strike, model, dates, weights=None):
    """A fixed-strike Asian, paid on the last date. The sum is S R1 (w1 + R2 (w2 + ...))."""
    fixing_weights = np.full(len(dates), 1 / len(dates)) if weights is None else weights
    steps, width, half_width = _build_steps(model, dates)
    y, panel = build_gauss_rule([-half_width, half_width], width)
    # `sums` and `masses` are the distribution of the bracket that follows the current return.
    sums, masses = np.array([fixing_weights[-1]]), np.ones(1)
    for i in range(len(dates) - 1, 0, -1):
        centre = math.log(sum(fixing_weights[i:]))
        masses = panel * (steps[i].compute_density(centre + y[:, None] - np.log(sums)) @ masses)
        sums = fixing_weights[i - 1] + np.exp(centre + y)
    payoffs = steps[0].price_option(kind, strike, model.spot * sums)
    return compute_discount(model.rate, dates[-1]) * (masses @ payoffs)


def price_lookback(kind, strike, model, dates):
    """A call on the maximum, or a put on the minimum, of the spots on `dates`, excluding today.

    The maximum of a random walk satisfies M = max(0, first step + M of the remaining steps).
    """
    side = 1 if kind == "call" else -1
    steps, width, half_width = _build_steps(model, dates)
    y, panel = build_gauss_rule([0, half_width], width)
    maxima, masses, cached_step = np.append(0.0, y), np.append(1.0, 0 * y), None
    for step in reversed(steps[1:]):
        if step != cached_step:
            cached_step, walk = step, step if side > 0 else step.flip_sign()
            reset_probabilities = walk.price_option("put", 1, np.exp(maxima), analytic.digital)
            kernel = np.vstack(
                [reset_probabilities, panel[:, None] * walk.compute_density(y[:, None] - maxima)]
            )
        masses = kernel @ masses
    payoffs = steps[0].price_option(kind, strike, model.spot * np.exp(side * maxima))
    return compute_discount(model.rate, dates[-1]) * (masses @ payoffs)


def price_continuous_asian(kind, strike, expiry, spot, rate, vol, dividend_yield=0.0):
    """By extrapolating the trapezoid rule's averages, whose error is even in the step."""
    model = fd.BlackScholes(spot, rate, vol, dividend_yield)
    # Today's contribution to the average must stay well below the strike.
    counts, values = np.array([8, 12, 16, 24]) * math.ceil(spot / (8 * strike)), []
    for n in counts:
        weights = np.append(np.ones(n - 1), 0.5) / n
        dates = np.arange(1, n + 1) * expiry / n
        values.append(price_asian(kind, strike - spot / (2 * n), model, dates, weights))
    return np.polynomial.polynomial.polyfit(1 / counts**2, values, len(counts) - 1)[0]


def price_multi_asset(model, expiry, conditional_payoff, panels=24):
    """A European multi-asset option: closed form in the first asset, quadrature in the others.

    `conditional_payoff(others, price_option)` is the mean payoff given the other assets' prices.
    `price_option(kind, strike)` is the conditional mean payoff of an option on the first asset.
    """
    count = len(model.spots)
    correlation = np.array(model.correlation)
    if correlation.ndim == 0:
        correlation = np.array([[1, correlation], [correlation, 1]])
    deviations = np.array(model.vols) * math.sqrt(expiry)
    yields = np.zeros(count) if model.dividend_yields is None else np.array(model.dividend_yields)
    forwards = np.array(model.spots) * np.exp((model.rate - yields) * expiry)
    root = np.linalg.cholesky(correlation[::-1, ::-1])[::-1] * deviations[:, None]
    z, weights = build_gauss_rule([-8, 8], 16 / panels)
    draws = np.array(list(itertools.product(z, repeat=count - 1))).T
    masses = np.prod(
        list(itertools.product(weights * compute_normal_density(z), repeat=count - 1)), axis=1
    )
    shared = root[:, :-1]
    means = forwards[:, None] * np.exp(shared @ draws - np.sum(shared**2, axis=1)[:, None] / 2)

    def price_option(kind, strike):
        value = analytic.black_scholes(kind, np.maximum(strike, 0), 1, means[0], 0, root[0, -1])
        return value - (kind == "call") * np.minimum(strike, 0)

    return math.exp(-model.rate * expiry) * (masses @ conditional_payoff(means[1:], price_option))


def price_basket(kind, strike, expiry, weights, model, panels=24):
    """The first weight must be positive."""

    def compute_conditional_payoff(others, price_option):
        return weights[0] * price_option(kind, (strike - np.dot(weights[1:], others)) / weights[0])

    return price_multi_asset(model, expiry, compute_conditional_payoff, panels)


def price_rainbow(kind, strike, expiry, on, model, panels=2000):
    """`panels` is large because the integrand has a kink where another asset crosses the strike."""
    side, outer_kind = (1, "call") if on == "max" else (-1, "put")

    def compute_conditional_payoff(others, price_option):
        best = side * np.max(side * others, axis=0)
        outer_strike = side * np.maximum(side * best, side * strike)
        if kind == outer_kind:
            return side * (outer_strike - strike) + price_option(kind, outer_strike)
        inner_strike = best + strike - outer_strike
        return (
            side * (strike - inner_strike)
            - price_option(outer_kind, inner_strike)
            + price_option(outer_kind, strike + 0 * best)
        )

    return price_multi_asset(model, expiry, compute_conditional_payoff, panels)


def price_american(kind, strike, expiry, spot, rate, vol, dividend_yield, nodes=24):
    """The European value plus the premium for early exercise. Rate and yield must be positive.

    The boundary solves the integral equation of value matching, by fixed-point iteration.
    """
    if kind == "call":
        return price_american("put", spot, expiry, strike, dividend_yield, vol, rate, nodes)
    r, q = rate, dividend_yield
    limit = strike * min(1, r / q)
    roots = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2  # sqrt(remaining / expiry)
    remaining = expiry * roots[1:, None] ** 2
    angles, weights = build_gauss_rule([0, np.pi / 2], order=2 * nodes)
    # Substituting delay = sin^2(angle) removes the square-root singularities at both ends.
    delays, weights = np.sin(angles) ** 2, weights * np.sin(2 * angles)
    basis = np.polynomial.chebyshev.chebvander
    fit = np.linalg.inv(basis(2 * roots - 1, nodes))
    interpolate = basis(2 * roots[1:, None] * np.cos(angles) - 1, nodes) @ fit

    def price_legs(kind, level, time, start):
        """The values of 1 and of one share, paid if the spot ends beyond `level`."""
        other = "put" if kind == "call" else "call"
        cash = analytic.digital(kind, level, time, start, r, vol, q)
        return cash, analytic.digital(other, start, time, level, q, vol, r)

    boundary = np.full_like(remaining, limit)
    for _ in range(200):
        squares = np.append(0.0, np.log(boundary / limit) ** 2)
        future_boundary = limit * np.exp(-np.sqrt(np.abs(interpolate @ squares)))
        cash, share = price_legs("call", strike, remaining, boundary)
        cashes, shares = price_legs("call", future_boundary, remaining * delays, boundary)
        cash = cash + r * remaining * (cashes @ weights)[:, None]
        share = share + q * remaining * (shares @ weights)[:, None]
        previous, boundary = boundary, np.minimum(strike * cash / share, limit)
        if np.abs(boundary - previous).max() < 1e-8 * strike:
            break
    if spot <= boundary[-1, 0]:
        return strike - spot
    angles, weights = build_gauss_rule([0, 0.01, 0.1, np.pi / 2], order=2 * nodes)
    future_boundary = limit * np.exp(
        -np.sqrt(np.abs(basis(2 * np.cos(angles) - 1, nodes) @ fit @ squares))
    )
    cashes, shares = price_legs("put", future_boundary, expiry * np.sin(angles) ** 2, spot)
    premium = expiry * (r * strike * cashes - q * spot * shares) @ (weights * np.sin(2 * angles))
    return analytic.black_scholes("put", strike, expiry, spot, r, vol, q) + premium
