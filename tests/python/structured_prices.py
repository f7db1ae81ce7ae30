"""Reference prices of the structured products, which share no code or method with the solver.

Each takes a contract in years and a model that `quadrature.LogReturn` accepts.
"""

import itertools
import math

import numpy as np
from scipy import optimize, signal

from fdprice import analytic
from quadrature import LogReturn, build_gauss_rule, compute_discount, roll_back


def price_phoenix(note, model):
    """One layer for each count of missed coupons. `monitoring` must be a subset of `dates`."""
    payments = note.payment_dates or note.dates
    remaining = [row for row in zip(note.dates, note.triggers, payments, strict=True) if row[0] > 0]
    dates, counts = [row[0] for row in remaining], np.arange(note.missed + len(remaining) + 1)

    def compute_par(date, payment):
        return note.par * compute_discount(model.rate, payment) / compute_discount(model.rate, date)

    def apply_event(spots, values):
        date, trigger, payment = remaining.pop()
        values, par = values.reshape(2, len(counts), -1), compute_par(date, payment)
        if date in note.monitoring:
            values = np.where(spots <= note.protection, values[0], values)
        coupons = par * note.coupon * (1 + note.memory * counts[:, None])
        carried = values[:, np.minimum(counts + 1, counts[-1])]
        values = np.where(spots >= note.coupon_barrier, coupons + values[:, :1], carried)
        return np.where(spots >= trigger, par + coupons, values).reshape(-1, len(spots))

    def compute_payoff(spots):
        fractions = [np.minimum(spots / note.reference, 1), np.ones_like(spots)]
        return compute_par(dates[-1], payments[-1]) * np.repeat(fractions, len(counts), axis=0)

    levels = [note.reference, note.protection, note.coupon_barrier, *note.triggers]
    values = roll_back(model, dates, compute_payoff, apply_event, levels)
    return values[len(counts) * (not note.breached) + note.missed]


def price_accumulator(contract, model):
    def apply_event(spots, values):
        units = np.where(spots < contract.strike, contract.leverage, 1)
        return np.where(spots >= contract.barrier, 0, values + units * (spots - contract.strike))

    dates, levels = [x for x in contract.dates if x > 0], [contract.strike, contract.barrier]
    return roll_back(model, dates, np.zeros_like, apply_event, levels)[0]


def price_forward_start(option, model):
    forward = LogReturn.from_model(model, 0, option.start).price_option("call", 0, model.spot)
    step = LogReturn.from_model(model, option.start, option.expiry)
    payoff = forward * step.price_option(option.kind, option.moneyness, 1)
    return payoff * compute_discount(model.rate, option.expiry)


def price_cliquet(cliquet, model, cell_count=4000):
    """Convolves the clipped returns' laws on a lattice, whose masses are butterfly spreads."""
    floor, cap = cliquet.local_floor, cliquet.local_cap
    # The spot is today's fixing, unless `past_fixings` has one.
    fixings = [*cliquet.past_fixings, model.spot][: sum(date <= 0 for date in cliquet.dates)]
    lowest = sum(np.clip(b / a - 1, floor, cap) for a, b in itertools.pairwise(fixings))
    strikes, masses = 1 + np.linspace(floor, cap, cell_count + 1), np.ones(1)
    spacing = (cap - floor) / cell_count
    for start, end in itertools.pairwise(cliquet.dates):
        if end > 0:
            spot = model.spot / fixings[-1] if start <= 0 else 1
            puts = LogReturn.from_model(model, max(start, 0), end).price_option(
                "put", strikes, spot
            )
            masses = signal.fftconvolve(masses, np.diff([0, *np.diff(puts) / spacing, 1]))
            lowest += floor
    payoffs = np.maximum(lowest + spacing * np.arange(len(masses)), cliquet.global_floor)
    return cliquet.notional * masses @ payoffs * compute_discount(model.rate, cliquet.dates[-1])


class _ChebyshevBasis:
    def __init__(self, low, high, count):
        self._angles = np.pi * (np.arange(count) + 0.5) / count
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        self.nodes = self._middle + self._radius * np.cos(self._angles)

    def compute_weights(self, points):
        """The weights of the nodes, along a new last axis, that interpolate at `points`."""
        build_matrix, degree = np.polynomial.chebyshev.chebvander, len(self.nodes) - 1
        inverse = np.linalg.inv(build_matrix(np.cos(self._angles), degree))
        return build_matrix((points - self._middle) / self._radius, degree) @ inverse


def price_target_redemption(tarf, model, node_count=32):
    """Rolls back the value by the log-spot and by the remaining target.

    The log-spots are Gauss points below the strike, and Chebyshev nodes from there to the highest
    level that does not end the contract.
    """
    strike, target = tarf.strike, tarf.target - tarf.accumulated
    periods = list(itertools.pairwise([0, *(date for date in tarf.dates if date > 0)]))
    steps = [LogReturn.from_model(model, *period) for period in periods]
    half_width = LogReturn.from_model(model, 0, tarf.dates[-1]).compute_half_width()
    edges = [math.log(min(model.spot, strike)) - half_width, math.log(strike)]
    below, below_weights = build_gauss_rule(edges, 2 * min(step.parts[0][2] for step in steps))
    above = _ChebyshevBasis(math.log(strike), math.log(strike + target), node_count)
    remaining = _ChebyshevBasis(0, target, node_count)

    fractions, unit_weights = build_gauss_rule([0, 1], order=2 * node_count)
    lengths = np.log1p(remaining.nodes / strike)[:, None]
    inside = math.log(strike) + lengths * fractions
    gains = np.exp(inside) - strike
    by_spot = above.compute_weights(inside)
    by_target = remaining.compute_weights(remaining.nodes[:, None] - gains)

    origins = np.concatenate([below, above.nodes, [math.log(model.spot)]])
    spots, level = np.exp(origins)[:, None], strike + remaining.nodes
    values = np.zeros((len(origins), node_count))
    for (start, end), step in zip(periods[::-1], steps[::-1], strict=True):
        kernel = below_weights * step.compute_density(below - origins[:, None])
        continued = gains + ((by_spot @ values[len(below) : -1]) * by_target).sum(axis=-1)
        density = step.compute_density(inside - origins[:, None, None])
        final = remaining.nodes * step.price_option("call", level, spots, analytic.digital)
        final += step.price_option("call", level, spots) * (tarf.final == "full")
        values = (
            kernel @ values[: len(below)]
            - tarf.leverage * step.price_option("put", strike, spots)
            + (density * continued * lengths) @ unit_weights
            + final * (tarf.final != "none")
        ) * (compute_discount(model.rate, end) / compute_discount(model.rate, start))
    return values[-1] @ remaining.compute_weights(np.array([target]))[0]


def _price_decision(model, time, price_first, price_second):
    """The value of the larger of two functions of the spot at `time`, which cross at most once."""
    step = LogReturn.from_model(model, 0, time)
    edges = [-step.compute_half_width(), step.compute_half_width()]

    def compute_gap(x):
        return price_first(model.spot * np.exp(x)) - price_second(model.spot * np.exp(x))

    if compute_gap(edges[0]) * compute_gap(edges[1]) < 0:
        edges.insert(1, optimize.brentq(compute_gap, *edges, xtol=1e-14))
    x, weights = build_gauss_rule(edges, step.parts[0][2] / 4)
    values = np.maximum(price_first(model.spot * np.exp(x)), price_second(model.spot * np.exp(x)))
    return compute_discount(model.rate, time) * weights @ (step.compute_density(x) * values)


def _build_vanilla_pricer(option, model, time):
    step = LogReturn.from_model(model, time, option.expiry)
    discount = compute_discount(model.rate, option.expiry) / compute_discount(model.rate, time)
    return lambda spots: discount * step.price_option(option.kind, option.strike, spots)


def price_compound(compound, model):
    price_option = _build_vanilla_pricer(compound.option, model, compound.expiry)
    sign = 1 if compound.kind == "call" else -1
    return _price_decision(
        model, compound.expiry, lambda s: sign * (price_option(s) - compound.strike), np.zeros_like
    )


def price_chooser(chooser, model):
    pricers = (_build_vanilla_pricer(x, model, chooser.time) for x in (chooser.call, chooser.put))
    return _price_decision(model, chooser.time, *pricers)


def price_geometric_asian(option, model):
    """Under Black-Scholes the average and the final spot are jointly lognormal."""
    weights = np.array(option.weights or np.ones(len(option.fixings)))
    past, future = np.split(weights / weights.sum(), [len(option.past_fixings)])
    times = np.minimum([0, *option.fixings[len(past) :], option.expiry], option.expiry)
    steps = [LogReturn.from_model(model, *period).parts[0] for period in itertools.pairwise(times)]
    _, means, std_devs = np.transpose(steps)
    loadings = np.append(np.cumsum(future[::-1])[::-1], 0)  # of the log-average on each step
    known = past @ np.log(option.past_fixings) + future.sum() * math.log(model.spot)
    average = math.exp(known + loadings @ means + (loadings**2) @ std_devs**2 / 2)
    forward, strike = average, option.strike
    if strike is None:
        forward = model.spot * math.exp(means.sum() + std_devs @ std_devs / 2)
        strike, loadings = average, 1 - loadings
    payoff = analytic.black_scholes(
        option.kind, strike, 1, forward, 0, math.hypot(*loadings * std_devs)
    )
    return payoff * compute_discount(model.rate, option.expiry)
