"""Random contracts under random models. They have no formula: the reference is a tighter solve."""

from datetime import date, timedelta

import numpy as np

import fdprice as fd
from sampling import SPOT, space_dates


def _sample_option(sampler):
    return fd.Vanilla(*sampler.option, sampler.sample_exercise())


def _sample_barrier(sampler, monitoring="continuous"):
    levels = {**sampler.sample_barriers(), "monitoring": monitoring}
    terms = {
        "knock": sampler.choose_one("out", "out", "in"),
        "rebate": sampler.choose_one(0, 0, sampler.sample_uniform(0, 5)),
    }
    touch = sampler.choose_one(fd.NoTouch, fd.OneTouch)(sampler.expiry, cash=SPOT, **levels)
    return sampler.choose_one(*[fd.Barrier(_sample_option(sampler), **levels, **terms)] * 2, touch)


def sample_crossed_vanilla(sampler):
    contract = sampler.choose_one(*[_sample_option(sampler)] * 3, fd.Digital(*sampler.option, SPOT))
    return sampler.build_case(contract, model=sampler.sample_black_scholes())


def sample_crossed_barrier(sampler):
    return sampler.build_case(_sample_barrier(sampler), model=sampler.sample_black_scholes())


def sample_crossed_discrete(sampler):
    return sampler.build_case(
        _sample_barrier(sampler, sampler.sample_seasoned_dates(2, 4, 12, 52)),
        model=sampler.sample_black_scholes(),
    )


def sample_crossed_asian(sampler):
    fixings = sampler.choose_one(*[sampler.sample_seasoned_dates(2, 4, 12)] * 3, "continuous")
    contract = fd.Asian(
        sampler.kind,
        sampler.choose_one(sampler.strike, sampler.strike, None),
        sampler.expiry,
        fixings,
    )
    return sampler.build_case(contract, model=sampler.sample_black_scholes(), min_tol=1e-5)


def sample_crossed_lookback(sampler):
    fixings = sampler.choose_one(sampler.sample_seasoned_dates(2, 4, 12), "continuous")
    contract = fd.Lookback(
        sampler.kind, sampler.choose_one(sampler.strike, None), sampler.expiry, fixings
    )
    return sampler.build_case(contract, model=sampler.sample_black_scholes(), min_tol=1e-5)


def sample_crossed_jumps(sampler):
    carry = sampler.sample_carry()
    intensity, mean, jump_vol = sampler.sample_lognormal_jumps()
    model = fd.Merton(
        SPOT, vol=sampler.vol, intensity=intensity, jump_mean=mean, jump_vol=jump_vol, **carry
    )
    contract = sampler.choose_one(
        _sample_option(sampler),
        _sample_barrier(sampler),
        _sample_barrier(sampler, sampler.sample_seasoned_dates(4, 12)),
    )
    return sampler.build_case(contract, model=model, min_tol=1e-5)


def sample_crossed_heston(sampler):
    carry = sampler.sample_carry()
    model = fd.Heston(SPOT, carry.pop("rate"), *sampler.sample_heston_parameters(), **carry)
    return sampler.build_case(
        sampler.choose_one(_sample_option(sampler), _sample_barrier(sampler)),
        model=model,
        min_tol=3e-5,
    )


def _sample_bond(sampler, maturity):
    """A bond that may be callable, in a window or on dates, and puttable on one date."""
    first, price = (
        sampler.choose_one(0, sampler.sample_uniform(0.05, 0.8) * maturity),
        sampler.choose_one(100, sampler.sample_uniform(100, 130)),
    )
    middle = (first + maturity) / 2
    calls = sampler.choose_one(
        [],
        [fd.Window(first, maturity, price)],
        [fd.Window(first, middle, price + 3), fd.Window(middle, maturity, price)],
        [
            fd.Window(t, t, price)
            for t in space_dates(sampler.choose_one(4, 10), maturity)[:-1]
            if t > first
        ],
    )
    put = sampler.sample_uniform(0.1, 0.9) * maturity
    puts = sampler.choose_one([], [fd.Window(put, put, sampler.choose_one(100, 95))])
    return fd.Bond(
        maturity,
        100,
        sampler.choose_one(0, sampler.sample_uniform(0, 0.07)),
        sampler.choose_one(1, 2),
        calls,
        puts,
    )


def sample_convertible(sampler):
    contract = fd.Convertible(
        _sample_bond(sampler, sampler.expiry), 100 / sampler.sample_level(-0.7, 1)
    )
    return sampler.build_case(contract, model=sampler.sample_black_scholes())


def _sample_rate_model(sampler):
    kappa, theta, sigma = (
        sampler.sample_log_uniform(0.01, 1),
        sampler.sample_uniform(0.01, 0.08),
        sampler.sample_log_uniform(0.003, 0.025),
    )
    return sampler.choose_one(
        *[fd.HullWhite(sampler.sample_zero_curve(sampler.rate), kappa, sigma)] * 2,
        fd.Vasicek(sampler.rate, kappa, theta, sigma),
        fd.CIR(abs(sampler.rate), kappa, theta, sampler.sample_log_uniform(0.03, 0.3)),
    )


def sample_callable_bond(sampler):
    return sampler.build_case(
        _sample_bond(sampler, sampler.sample_log_uniform(1, 30)), model=_sample_rate_model(sampler)
    )


def sample_bermudan_swaption(sampler):
    start, years = sampler.choose_one(0, min(sampler.expiry, 10)), sampler.choose_one(2, 5, 10, 20)
    strike = round(sampler.rate + sampler.sample_uniform(-0.015, 0.015), 5)
    swap = fd.Swap(
        start, start + years, strike, sampler.choose_one(1, 2), 100, sampler.kind == "call"
    )
    return sampler.build_case(
        fd.Swaption(swap, start + np.arange(years)), model=_sample_rate_model(sampler)
    )


def sample_amortising_bermudan(sampler):
    """Dated, with a spread, notice, and possibly an overnight leg and a payment lag."""
    today = date(2027, 1, 8)
    start = today + timedelta(int(sampler.sample_uniform(20, 1500)))
    ends = [start + timedelta(round(365.25 * k)) for k in range(1, sampler.choose_one(3, 6, 16))]
    strike = round(sampler.rate + sampler.sample_uniform(-0.015, 0.015), 5)
    floating = fd.Schedule(sampler.choose_one(1, 4), "actual/360", roll="modified_following")
    swap = fd.Swap(
        start,
        ends[-1],
        fd.Steps([ends[0], ends[-1]], [strike - 0.005, strike]),
        notional=fd.Steps(ends, np.linspace(100, sampler.choose_one(10, 120), len(ends))),
        payer=sampler.kind == "call",
        schedule=floating.replace(frequency=1),
        floating=floating,
        spread=sampler.sample_uniform(-0.002, 0.004),
        payment_lag=sampler.choose_one(0, 2),
        index=sampler.choose_one("term", "overnight"),
    )
    bermudan = fd.Swaption(swap, "bermudan", notice=sampler.choose_one(0, 5))
    return sampler.build_case(bermudan.in_years(today), model=_sample_rate_model(sampler))


def sample_overnight_cap(sampler):
    start, years = sampler.choose_one(0, min(sampler.expiry, 3)), sampler.choose_one(1, 2)
    strike = round(sampler.rate + sampler.sample_uniform(-0.01, 0.01), 5)
    cap = sampler.choose_one(fd.Cap, fd.Floor)(
        start, start + years, strike, sampler.choose_one(1, 4), 100, index="overnight"
    )
    return sampler.build_case(cap, model=_sample_rate_model(sampler), min_tol=1e-4)


def _sample_notified_bond(sampler, maturity):
    bond, notice = _sample_bond(sampler, maturity), sampler.choose_one(10, 30, 60)
    calls = bond.calls or [fd.Window(maturity / 4, maturity, 100)]
    return bond.replace(calls=[call.replace(notice=notice) for call in calls])


def sample_sinking_callable(sampler):
    bond = _sample_notified_bond(sampler, sampler.sample_log_uniform(1, 30))
    times = space_dates(sampler.choose_one(2, 5), bond.maturity)
    sinking = bond.replace(
        coupon=fd.Steps([times[0], bond.maturity], [bond.coupon, bond.coupon + 0.01]),
        redemptions=dict.fromkeys(times[:-1], 20),
    )
    return sampler.build_case(sinking, model=_sample_rate_model(sampler))


def sample_notified_convertible(sampler):
    maturity = sampler.sample_log_uniform(0.5, 4)
    contract = fd.Convertible(
        _sample_notified_bond(sampler, maturity),
        sampler.sample_uniform(0.7, 1.2),
        conversion=sampler.choose_one(None, (0.1 * maturity, 0.9 * maturity)),
    )
    return sampler.build_case(contract, model=_sample_issuer(sampler), min_tol=1e-5)


def sample_counted_convertible(sampler):
    maturity, trigger = sampler.sample_log_uniform(0.2, 1), sampler.sample_uniform(95, 130)
    call = fd.Window(
        sampler.choose_one(0, maturity / 2),
        maturity,
        100,
        trigger=trigger,
        days=sampler.choose_one((5, 5), (4, 10), (20, 30)),
        closes=sampler.rng.uniform(0.95, 1.05, 10) * SPOT,
    )
    contract = fd.Convertible(fd.Bond(maturity, coupon=0.03, calls=[call]), 130 / trigger)
    return sampler.build_case(contract, model=_sample_issuer(sampler), min_tol=1e-4)


def _sample_issuer(sampler):
    vol, hazard = sampler.sample_uniform(0.15, 0.6), sampler.sample_uniform(0, 0.08)
    return fd.JumpToDefault(
        fd.BlackScholes(SPOT, sampler.rate, vol, sampler.dividend_yield), hazard, 0.4
    )


CROSS_FAMILIES = {
    family.__name__.removeprefix("sample_"): family
    for family in (
        sample_crossed_vanilla,
        sample_crossed_barrier,
        sample_crossed_discrete,
        sample_crossed_asian,
        sample_crossed_lookback,
        sample_crossed_jumps,
        sample_crossed_heston,
        sample_convertible,
        sample_callable_bond,
        sample_bermudan_swaption,
        sample_amortising_bermudan,
        sample_overnight_cap,
        sample_sinking_callable,
        sample_notified_convertible,
        sample_counted_convertible,
    )
}
