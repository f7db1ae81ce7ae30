"""Families of random structured products, with the reference prices of structured_prices.py."""

from functools import partial

import numpy as np

import fdprice as fd
import structured_prices
from sampling import SPOT


def _build_case(sampler, contract, formula, **options):
    reference = partial(formula, contract, fd.BlackScholes(*sampler.market))
    return sampler.build_case(contract, reference, **options)


def sample_phoenix(sampler):
    dates, memory = sampler.sample_dates(2, 4, 12), sampler.choose_one(False, True)
    protection = sampler.sample_level(-2, -0.5)
    note = fd.Autocallable(
        dates,
        SPOT,
        sampler.sample_level(-0.3, 0.5),
        protection,
        sampler.sample_uniform(0, 0.05),
        monitoring=sampler.choose_one(dates, dates[-1:]),
        coupon_barrier=sampler.choose_one(protection, sampler.sample_level(-1.5, 0)),
        memory=memory,
        missed=memory * sampler.choose_one(0, 2),
        payment_dates=sampler.choose_one(None, [date + sampler.expiry / 50 for date in dates]),
    )
    return _build_case(sampler, note, structured_prices.price_phoenix)


def sample_forward_start(sampler):
    start = sampler.expiry * sampler.sample_uniform(0.02, 0.95)
    option = fd.ForwardStart(
        sampler.kind, sampler.sample_level(-0.7, 0.7) / SPOT, start, sampler.expiry
    )
    return _build_case(sampler, option, structured_prices.price_forward_start)


def sample_cliquet(sampler):
    """A third start later, and a third are seasoned."""
    dates = sampler.sample_dates(2, 4, 12)
    step = min(sampler.std_dev / len(dates) ** 0.5, 0.4)
    cap = step * sampler.sample_uniform(0.3, 2)
    floor = sampler.choose_one(0.0, -cap, -step * sampler.sample_uniform(0.3, 2))
    past_dates, past_fixings = sampler.choose_one(
        ([], []),
        ([0.0], [SPOT]),
        ([-dates[1], -dates[0] / 2], SPOT * np.exp(step * sampler.rng.uniform(-1, 1, 2))),
    )
    cliquet = fd.Cliquet(
        [*past_dates, *dates],
        floor,
        cap,
        global_floor=sampler.choose_one(0.0, step * sampler.sample_uniform(0, 2)),
        past_fixings=past_fixings,
    )
    return _build_case(sampler, cliquet, structured_prices.price_cliquet, min_tol=1e-5)


def sample_target_redemption(sampler):
    dates = sampler.sample_dates(2, 6, 12, 24)
    tarf = fd.TargetRedemptionForward(
        sampler.sample_level(-0.4, 0.2),
        dates,
        SPOT * min(sampler.std_dev, 0.5) * sampler.sample_log_uniform(0.3, 2.5),
        leverage=sampler.choose_one(1, 2),
        final=sampler.choose_one("full", "capped", "none"),
    )
    scale = SPOT * max(len(dates) * sampler.std_dev, 1)  # about the size of the summed losses
    formula = structured_prices.price_target_redemption
    return _build_case(sampler, tarf, formula, scale=scale, min_tol=1e-5)


def sample_accumulator(sampler):
    contract = fd.Accumulator(
        sampler.sample_level(-1, 0),
        sampler.sample_dates(2, 12, 52, 250),
        sampler.sample_level(0.05, 1),
        leverage=sampler.choose_one(1, 2, 3),
    )
    scale = SPOT * len(contract.dates) ** 0.5
    return _build_case(sampler, contract, structured_prices.price_accumulator, scale=scale)


def sample_compound(sampler):
    compound = fd.Compound(
        sampler.choose_one("call", "put"),
        SPOT * min(sampler.std_dev, 1) * sampler.sample_log_uniform(0.05, 0.8),
        sampler.expiry * sampler.sample_uniform(0.05, 0.9),
        fd.Vanilla(*sampler.option),
    )
    return _build_case(sampler, compound, structured_prices.price_compound)


def sample_chooser(sampler):
    call, put = (
        fd.Vanilla(kind, sampler.sample_level(-1, 1), sampler.expiry * sampler.choose_one(1, 0.7))
        for kind in ("call", "put")
    )
    chooser = fd.Chooser(sampler.expiry * sampler.sample_uniform(0.05, 0.65), call, put)
    return _build_case(sampler, chooser, structured_prices.price_chooser)


def sample_geometric_asian(sampler):
    strike = sampler.choose_one(sampler.sample_level(-1, 1), None)
    dates = sampler.sample_dates(2, 4, 12, 52)
    option = fd.Asian(sampler.kind, strike, sampler.expiry, dates, average="geometric")
    return _build_case(sampler, option, structured_prices.price_geometric_asian, min_tol=1e-5)


STRUCTURED_FAMILIES = {
    family.__name__.removeprefix("sample_"): family
    for group in (
        (sample_phoenix, sample_forward_start, sample_cliquet, sample_target_redemption),
        (sample_accumulator, sample_compound, sample_chooser, sample_geometric_asian),
    )
    for family in group
}
