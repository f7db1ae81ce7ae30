"""Simulates a convertible whose issuer calls once m of the last n closes reach a trigger."""

import numpy as np

import fdprice as fd

RATE, HAZARD, RECOVERY, COUPON, TRIGGER, MATURITY = 0.04, 0.03, 0.4, 0.02, 130, 2
CLOSES_PER_YEAR = 252


def build_trade(spot, vol, days, closes=()):
    call = fd.Window(0, MATURITY, 100, trigger=TRIGGER, days=days, closes=closes)
    contract = fd.Convertible(fd.Bond(MATURITY, coupon=COUPON, calls=[call]), 1)
    return contract, fd.JumpToDefault(fd.BlackScholes(spot, RATE, vol), HAZARD, RECOVERY)


def simulate_value(spot, vol, days, closes=(), path_count=400_000):
    """The value of `build_trade`'s contract and its standard error, from antithetic paths.

    A called holder converts, and the discounted share is a martingale. So only the coupons, the
    recovery and the put at maturity are simulated.
    """
    rng, (required, length), step = np.random.default_rng(0), days, 1 / CLOSES_PER_YEAR
    history = np.zeros((length, path_count), np.int8)
    history[length - len(closes) :] = np.greater_equal(closes, TRIGGER)[:, None]
    counts, risky_rate = history.sum(0, dtype=np.int16), RATE + HAZARD
    logs, values = np.full(path_count, np.log(spot)), np.zeros(path_count)
    is_alive, coupons = np.ones(path_count, bool), 0.0
    for close in range(1, MATURITY * CLOSES_PER_YEAR + 1):
        shocks = vol * step**0.5 * rng.standard_normal(path_count // 2, np.float32)
        logs += (risky_rate - vol**2 / 2) * step + np.concatenate([shocks, -shocks])
        discount = np.exp(-risky_rate * close * step)
        income = coupons + 100 * HAZARD * RECOVERY * (1 - discount) / risky_rate
        if close % (CLOSES_PER_YEAR // 2) == 0:
            coupons += discount * 50 * COUPON
            income += discount * 50 * COUPON * (close < MATURITY * CLOSES_PER_YEAR)
        is_above = logs >= np.log(TRIGGER)
        counts += is_above - history[(close - 1) % length]
        history[(close - 1) % length] = is_above
        values[is_alive & (counts >= required)] = income
        is_alive &= counts < required
    put = np.maximum(100 + 50 * COUPON - np.exp(logs[is_alive]), 0)
    values[is_alive] = income + discount * put
    pair_means = values.reshape(2, -1).mean(axis=0)
    return spot + pair_means.mean(), pair_means.std() / len(pair_means) ** 0.5
