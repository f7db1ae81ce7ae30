"""Reference prices for CEV, SABR, G2, swings, shouts and autocallables, none from a grid."""

import math

import numpy as np
from scipy import interpolate, optimize, special, stats

from fdprice import analytic
from quadrature import build_gauss_rule, compute_discount, compute_normal_density, roll_back


def _apply_parity(kind, call, forward, strike):
    return call if kind == "call" else call - forward + strike


def price_cev(kind, strike, expiry, spot, rate, sigma, beta, dividend_yield=0.0):
    """By the noncentral chi-square law, for beta below 1. A change of time removes the drift."""
    power, drift = 1 - beta, rate - dividend_yield
    forward = spot * math.exp(drift * expiry)
    variance = sigma**2 * expiry * special.exprel(2 * power * drift * expiry)
    scaled_strike, scaled_forward = (
        level ** (2 * power) / (power**2 * variance) for level in (strike, forward)
    )
    call = forward * stats.ncx2.sf(scaled_strike, 2 + 1 / power, scaled_forward)
    call -= strike * stats.ncx2.cdf(scaled_forward, 1 / power, scaled_strike)
    return math.exp(-rate * expiry) * _apply_parity(kind, call, forward, strike)


def price_sabr(kind, strike, expiry, forward, rate, alpha, beta, nu):
    """For zero correlation and beta below 1, from the heat kernel of the hyperbolic plane."""
    eta, time = 0.5 / (1 - beta), nu**2 * expiry
    q, q0 = (level ** (1 - beta) / (1 - beta) for level in (strike, forward))
    low, high = (math.asinh(nu * x / alpha) for x in (abs(q - q0), q + q0))
    half_width = time + 9 * math.sqrt(time)
    unit, weights = build_gauss_rule([0, 1e-3, 1e-2, 0.1, 1], 0.1, order=16)

    def compute_kernel(s):
        u = s[:, None] + half_width * unit**2
        root = np.sqrt(2 * np.sinh((u + s[:, None]) / 2) * np.sinh(half_width * unit**2 / 2))
        integral = (u * np.exp(-u * u / (2 * time)) * root) @ (2 * half_width * unit * weights)
        return 2 * math.exp(-time / 8) / (time * math.sqrt(math.pi * time)) * integral / np.sinh(s)

    def subtract_squared_sinh(s, edge):
        return np.sinh(s - edge) * np.sinh(s + edge)

    angles = unit * np.pi / 2
    s = low + (high - low) * np.sin(angles) ** 2
    phi = 2 * np.arctan2(
        np.sqrt(subtract_squared_sinh(s, low)), np.sqrt(-subtract_squared_sinh(s, high))
    )
    inner = (np.sin(eta * phi) * compute_kernel(s)) @ ((high - low) * np.sin(2 * angles) * weights)
    s = high + half_width * unit**2
    ratio = np.sqrt(subtract_squared_sinh(s, high) / subtract_squared_sinh(s, low))
    outer = (((1 - ratio) / (1 + ratio)) ** eta * compute_kernel(s)) @ (
        2 * half_width * unit * weights
    )
    time_value = math.sqrt(strike * forward) * (inner + 2 / np.pi * math.sin(eta * np.pi) * outer)
    call = max(forward - strike, 0) + time_value
    return math.exp(-rate * expiry) * _apply_parity(kind, call, forward, strike)


def price_g2_bond_option(kind, strike, expiry, maturity, model):
    """The forward price of a zero-coupon bond of face 1 is lognormal."""

    def integrate_decay(speed, time):
        return time * special.exprel(-speed * time)

    speeds, vols = np.array([model.a, model.b]), np.array([model.sigma, model.eta])
    loadings = vols * integrate_decay(speeds, maturity - expiry)
    covariance = integrate_decay(speeds[:, None] + speeds, expiry) * [
        [1, model.rho],
        [model.rho, 1],
    ]
    vol = math.sqrt(loadings @ covariance @ loadings / expiry)
    expiry_discount, maturity_discount = (
        compute_discount(model.curve, expiry),
        compute_discount(model.curve, maturity),
    )
    return expiry_discount * analytic.black_scholes(
        kind, strike, expiry, maturity_discount / expiry_discount, 0, vol
    )


def price_swing(kind, strike, dates, max_count, min_count, model):
    """Backward induction by Gauss quadrature, with panels split at the exercise boundary."""
    sign, vol, times = (1 if kind == "call" else -1), model.vol, [0, *dates]
    drift = model.rate - model.dividend_yield - vol**2 / 2
    half_width = (vol**2 + abs(drift)) * dates[-1] + 8 * vol * math.sqrt(dates[-1])
    # The spline approximates the exponential well only over short cells.
    width = min(vol * math.sqrt(min(np.diff(times))), 0.4)
    x = np.linspace(-half_width, half_width, 2 * math.ceil(2 * half_width / width) + 1)
    values = np.zeros((max_count + 1, len(x)))  # one row for each exercise count
    for i in reversed(range(len(dates))):
        step = times[i + 1] - times[i]
        continuation = [interpolate.make_interp_spline(x, row, 7) for row in values]
        for taken in range(max_count + 1):

            def compute_exercise_value(y, taken=taken, continuation=continuation):
                return sign * (model.spot * np.exp(y) - strike) + continuation[
                    min(taken + 1, max_count)
                ](y)

            exercise_gain = interpolate.make_interp_spline(
                x, compute_exercise_value(x) - values[taken], 7
            )
            crossed = np.flatnonzero(np.diff(exercise_gain(x) > 0))
            kinks = [optimize.brentq(exercise_gain, x[j], x[j + 1]) for j in crossed]
            y, weights = build_gauss_rule(np.unique([-half_width, *kinks, half_width]), 2 * width)
            forced = taken + len(dates) - 1 - i < min_count
            best = (
                compute_exercise_value(y)
                if forced
                else np.maximum(compute_exercise_value(y), continuation[taken](y))
            )
            best = continuation[taken](y) if taken == max_count else best
            kernel = compute_normal_density(y[:, None] - x, drift * step, vol * math.sqrt(step))
            values[taken] = math.exp(-model.rate * step) * (weights * best) @ kernel
    return values[0, len(x) // 2]


def price_shout(kind, strike, expiry, spot, rate, vol, dividend_yield, nodes=24):
    """The European value plus the shout premium, with the boundary from value matching.

    The boundary exists at all times only if `dividend_yield` is not much below `rate` for a call,
    and not much above it for a put.
    """
    sign, carry = (1 if kind == "call" else -1), rate - dividend_yield

    def compute_d(moneyness, time, side):
        return (moneyness + (carry + side * vol**2 / 2) * time) / (vol * np.sqrt(time))

    def compute_premium_rate(remaining):
        """The premium's accrual rate beyond the boundary, in units of the asset."""
        cash_leg = (
            -sign
            * carry
            * np.exp(-carry * remaining)
            * special.ndtr(-sign * compute_d(0, remaining, -1))
        )
        return cash_leg + compute_normal_density(compute_d(0, remaining, 1)) * vol / (
            2 * np.sqrt(remaining)
        )

    roots = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2  # sqrt(remaining / expiry)
    remaining = expiry * roots[1:, None] ** 2
    angles, weights = build_gauss_rule([0, 0.01, 0.1, np.pi / 2], order=nodes)
    delays, weights = remaining * np.sin(angles) ** 2, remaining * weights * np.sin(2 * angles)
    gains = weights * compute_premium_rate(remaining * np.cos(angles) ** 2)
    assert (gains > 0).all()
    basis = np.polynomial.chebyshev.chebvander
    interpolation = basis(2 * roots[1:, None] * np.cos(angles) - 1, nodes) @ np.linalg.inv(
        basis(2 * roots - 1, nodes)
    )
    boundary = np.zeros_like(remaining)  # log(boundary / strike)
    for _ in range(500):
        future_boundary = interpolation @ np.append(0.0, boundary)
        asset_leg = (
            gains * special.ndtr(-sign * compute_d(boundary - future_boundary, delays, 1))
        ).sum(1, keepdims=True)
        asset_leg = special.ndtr(-sign * compute_d(boundary, remaining, 1)) + sign * asset_leg
        cash_leg = np.exp(-carry * remaining) * special.ndtr(
            -sign * compute_d(boundary, remaining, -1)
        )
        previous, boundary = boundary, (boundary + np.log(cash_leg / asset_leg)) / 2
        if np.abs(boundary - previous).max() < 1e-10:
            break
    probabilities = special.ndtr(
        sign * compute_d(math.log(spot / strike) - future_boundary[-1], delays[-1], 1)
    )
    premium = spot * math.exp(-dividend_yield * expiry) * (gains[-1] @ probabilities)
    return analytic.black_scholes(kind, strike, expiry, spot, rate, vol, dividend_yield) + premium


def price_autocallable(note, model):
    """The note's `monitoring` dates must be a subset of its `dates`."""
    remaining = list(enumerate(zip(note.dates, note.triggers, strict=True), 1))

    def apply_event(spots, values):
        periods, (date, trigger) = remaining.pop()
        if date in note.monitoring:
            values = np.where(spots <= note.protection, values[0], values)
        return np.where(spots >= trigger, note.par * (1 + periods * note.coupon), values)

    def compute_payoff(spots):
        return note.par * np.array([np.minimum(spots / note.reference, 1), np.ones_like(spots)])

    levels = [note.reference, note.protection, *note.triggers]
    return roll_back(model, note.dates, compute_payoff, apply_event, levels)[1]


def price_worst_of(note, model):
    """A continuously monitored note with a single date, on uncorrelated assets.

    Requires protection <= trigger <= reference.
    """
    (expiry,), (trigger,) = note.dates, note.triggers
    yields = model.dividend_yields or [0] * len(model.spots)

    def compute_survival(level, barrier):
        """The probability that every asset ends above `level` and never hits `barrier`."""
        probability = 1.0
        for spot, vol, dividend_yield in zip(model.spots, model.vols, yields, strict=True):
            drift, std_dev = model.rate - dividend_yield - vol**2 / 2, vol * math.sqrt(expiry)
            marginal = special.ndtr((np.log(spot / level) + drift * expiry) / std_dev)
            if barrier:
                image = special.ndtr((np.log(barrier**2 / spot / level) + drift * expiry) / std_dev)
                marginal = marginal - (barrier / spot) ** (2 * drift / vol**2) * image
            probability = probability * marginal
        return probability

    def integrate_minimum(barrier):
        """The partial expectation of the minimum spot below `trigger`, on paths above `barrier`."""
        levels, weights = build_gauss_rule([barrier, trigger], trigger / 200)
        base = barrier * compute_survival(barrier, barrier) if barrier else 0.0
        return (
            base
            + compute_survival(levels, barrier) @ weights
            - trigger * compute_survival(trigger, barrier)
        )

    low = note.protection
    called = compute_survival(trigger, 0) * (1 + note.coupon)
    protected = compute_survival(low, low) - compute_survival(trigger, low)
    exposed = (integrate_minimum(0) - integrate_minimum(low)) / note.reference
    return note.par * math.exp(-model.rate * expiry) * (called + protected + exposed)
