"""Families of random cases with reference prices, for the tests and bench/audit.py."""

import warnings
from functools import partial

import numpy as np

import exact_prices
import fdprice as fd
import quadrature
from cross_families import CROSS_FAMILIES
from fdprice import analytic
from sampling import SPOT, Sampler, space_dates
from structured_families import STRUCTURED_FAMILIES

__all__ = ["FAMILIES", "check_price", "check_price_or_warning", "draw_case", "space_dates"]


def sample_vanilla(sampler):
    reference = partial(analytic.black_scholes, *sampler.option, *sampler.market)
    return sampler.build_case(fd.Vanilla(*sampler.option), reference, min_tol=1e-7)


def sample_digital(sampler):
    return sampler.build_case(
        fd.Digital(*sampler.option),
        partial(analytic.digital, *sampler.option, *sampler.market),
        scale=1,
    )


def sample_american(sampler):
    market = (
        sampler.spot,
        sampler.apply_shift("rate", sampler.sample_log_uniform(0.005, 0.1)),
        sampler.market[2],
        sampler.sample_log_uniform(0.001, 0.1),
    )
    reference = partial(quadrature.price_american, *sampler.option, *market)
    return sampler.build_case(
        fd.Vanilla(*sampler.option, "american"), reference, fd.BlackScholes(*market)
    )


def sample_barrier(sampler):
    terms = {
        **sampler.sample_barriers(),
        "knock": sampler.choose_one("out", "in"),
        "rebate": sampler.choose_one(0, sampler.sample_uniform(0, 5)),
    }
    reference = partial(analytic.barrier, *sampler.option, *sampler.market, **terms)
    return sampler.build_case(fd.Barrier(fd.Vanilla(*sampler.option), **terms), reference)


def sample_touch(sampler):
    levels = sampler.sample_barriers()
    contract, formula = sampler.choose_one(
        (fd.NoTouch, analytic.no_touch), (fd.OneTouch, analytic.one_touch)
    )
    return sampler.build_case(
        contract(sampler.expiry, **levels),
        partial(formula, sampler.expiry, *sampler.market, **levels),
        scale=1,
    )


def sample_discrete_barrier(sampler):
    option, dates = fd.Vanilla(*sampler.option), sampler.sample_dates(1, 4, 12, 52, 250)
    terms = {
        **sampler.sample_barriers(),
        "rebate": sampler.choose_one(0, sampler.sample_uniform(0, 5)),
    }
    reference = partial(
        quadrature.price_parisian, option, fd.BlackScholes(*sampler.market), dates, 1, **terms
    )
    return sampler.build_case(fd.Barrier(option, monitoring=dates, **terms), lambda: reference()[0])


def sample_parisian(sampler):
    option, dates, window = (
        fd.Vanilla(*sampler.option),
        sampler.sample_dates(12, 52, 100),
        sampler.choose_one(2, 3, 5, 10),
    )
    terms, count = (
        {**sampler.sample_barriers(), "cumulative": sampler.choose_one(False, True)},
        sampler.choose_one(0, 1, window - 1),
    )
    reference = partial(
        quadrature.price_parisian, option, fd.BlackScholes(*sampler.market), dates, window, **terms
    )
    contract = fd.Parisian(option, monitoring=dates, window=window, count=count, **terms)
    return sampler.build_case(contract, lambda: reference()[count])


def sample_range_accrual(sampler):
    option, dates, levels = (
        fd.Vanilla(*sampler.option),
        sampler.sample_dates(4, 12, 52),
        sampler.sample_barriers(),
    )
    reference = partial(
        quadrature.price_range_accrual, option, fd.BlackScholes(*sampler.market), dates, **levels
    )
    contract = fd.RangeAccrual(option, monitoring=dates, **levels)
    return sampler.build_case(contract, reference, scale=SPOT * len(dates))


def sample_lookback(sampler):
    strike = sampler.choose_one(sampler.strike, None)
    side = 1 if (sampler.kind == "call") == (strike is not None) else -1
    extreme = sampler.choose_one(None, sampler.sample_level(*sorted((0, side))))
    reference = partial(
        analytic.lookback, sampler.kind, strike, sampler.expiry, *sampler.market, extreme=extreme
    )
    return sampler.build_case(
        fd.Lookback(sampler.kind, strike, sampler.expiry, "continuous", extreme), reference
    )


def sample_discrete_lookback(sampler):
    dates, side = sampler.sample_dates(2, 4, 12, 52), 1 if sampler.kind == "call" else -1
    extreme = sampler.sample_level(*sorted((-0.3 * side, side)))
    locked = max(side * (extreme - sampler.strike), 0)
    price_remainder = partial(
        quadrature.price_lookback,
        sampler.kind,
        sampler.strike + side * locked,
        fd.BlackScholes(*sampler.market),
        dates,
    )
    cash = locked * np.exp(-sampler.market[1] * sampler.expiry)
    return sampler.build_case(
        fd.Lookback(*sampler.option, dates, extreme), lambda: price_remainder() + cash
    )


def sample_asian(sampler):
    dates = sampler.sample_dates(2, 4, 12, 52)
    dates = dates[sampler.choose_one(0, 0, len(dates) // 2) :]
    reference = partial(
        quadrature.price_asian,
        sampler.kind,
        sampler.strike,
        fd.BlackScholes(*sampler.market),
        dates,
    )
    return sampler.build_case(fd.Asian(*sampler.option, dates), reference)


def sample_continuous_asian(sampler):
    if sampler.choose_one(True, False):
        reference = partial(quadrature.price_continuous_asian, *sampler.option, *sampler.market)
        return sampler.build_case(fd.Asian(*sampler.option, "continuous"), reference)
    # Reversing time makes a floating strike a fixed one, and swaps the rate with the yield.
    other = "put" if sampler.kind == "call" else "call"
    spot, rate, vol, payout = sampler.market
    reference = partial(
        quadrature.price_continuous_asian, other, spot, sampler.expiry, spot, payout, vol, rate
    )
    return sampler.build_case(fd.Asian(sampler.kind, None, sampler.expiry, "continuous"), reference)


def sample_curves(sampler):
    """Rate and volatility curves and a proportional dividend, under a discrete barrier."""
    dividends = [
        fd.ProportionalDividend(sampler.sample_dividend_time(), min(0.2 * sampler.std_dev, 0.1))
    ]
    model = fd.BlackScholes(
        sampler.spot,
        sampler.sample_zero_curve(sampler.rate),
        sampler.sample_vol_curve(),
        sampler.dividend_yield,
        dividends,
    )
    option, dates, levels = (
        fd.Vanilla(*sampler.option),
        sampler.sample_dates(1, 4, 12),
        sampler.sample_barriers(),
    )
    reference = partial(quadrature.price_parisian, option, model, dates, 1, **levels)
    return sampler.build_case(
        fd.Barrier(option, monitoring=dates, **levels), lambda: reference()[0], model
    )


def sample_dividend_barrier(sampler):
    dividend = fd.CashDividend(
        min(sampler.sample_dividend_time(), 0.999 * sampler.expiry),
        min(sampler.sample_log_uniform(2, 100) * sampler.std_dev, 30),
    )
    model, lower = fd.BlackScholes(*sampler.market, [dividend]), sampler.sample_level(-2, -0.02)
    option = fd.Barrier(fd.Vanilla(*sampler.option), lower=lower)
    contract = sampler.choose_one(option, fd.NoTouch(sampler.expiry, lower=lower, cash=SPOT))
    return sampler.build_case(
        contract, partial(quadrature.price_dividend_barrier, contract, model), model
    )


def sample_skew(sampler):
    """Dupire's local volatility must reproduce the implied volatilities of its surface."""
    surface = sampler.sample_ssvi()
    vol = surface.compute_implied_vol(sampler.strike, sampler.expiry)
    reference = partial(
        analytic.black_scholes, *sampler.option, SPOT, sampler.rate, vol, sampler.dividend_yield
    )
    model = fd.BlackScholes(SPOT, sampler.rate, fd.LocalVol(surface), sampler.dividend_yield)
    return sampler.build_case(fd.Vanilla(*sampler.option), reference, model, min_tol=3e-6)


def sample_heston(sampler):
    variance = sampler.sample_heston_parameters()
    reference = partial(
        analytic.heston, *sampler.option, *sampler.market[:2], *variance, sampler.dividend_yield
    )
    model = fd.Heston(*sampler.market[:2], *variance, dividend_yield=sampler.dividend_yield)
    return sampler.build_case(fd.Vanilla(*sampler.option), reference, model, min_tol=3e-6)


def sample_exchange(sampler):
    model = sampler.sample_multi_asset(2)
    reference = partial(
        analytic.exchange,
        sampler.expiry,
        model.spots,
        model.vols,
        model.correlation[0][1],
        model.dividend_yields,
    )
    return sampler.build_case(
        fd.Basket("call", 0, sampler.expiry, [1, -1]), reference, model, min_tol=3e-6
    )


def sample_basket(sampler):
    model, weight = sampler.sample_multi_asset(2), sampler.sample_uniform(0.2, 0.8)
    spread = [1, -weight], round(sampler.strike * (1 - weight), 3)
    weights, strike = sampler.choose_one(([weight, round(1 - weight, 4)], sampler.strike), spread)
    panels = 200 if sampler.std_dev < 1.5 else 1600
    reference = partial(
        quadrature.price_basket, sampler.kind, strike, sampler.expiry, weights, model, panels
    )
    return sampler.build_case(
        fd.Basket(sampler.kind, strike, sampler.expiry, weights), reference, model, min_tol=3e-6
    )


def sample_basket_of_three(sampler):
    model, weights = sampler.sample_multi_asset(3), [0.4, 0.35, 0.25]
    panels = 24 if sampler.std_dev < 0.5 else 72
    reference = partial(quadrature.price_basket, *sampler.option, weights, model, panels)
    return sampler.build_case(fd.Basket(*sampler.option, weights), reference, model, min_tol=1e-5)


def sample_rainbow(sampler):
    model, on = sampler.sample_multi_asset(2), sampler.choose_one("max", "min")
    reference = partial(quadrature.price_rainbow, *sampler.option, on, model)
    return sampler.build_case(fd.Rainbow(*sampler.option, on), reference, model, min_tol=3e-6)


def _build_fourier_case(sampler, kind, characteristic, parameters, min_tol=1e-6):
    reference = partial(
        analytic.fourier,
        *sampler.option,
        *sampler.market[:2],
        characteristic(*parameters),
        sampler.dividend_yield,
    )
    model = kind(*sampler.market[:2], *parameters, dividend_yield=sampler.dividend_yield)
    return sampler.build_case(fd.Vanilla(*sampler.option), reference, model, min_tol=min_tol)


def sample_merton(sampler):
    return _build_fourier_case(
        sampler,
        fd.Merton,
        analytic.merton_characteristic,
        (sampler.vol, *sampler.sample_lognormal_jumps()),
    )


def sample_kou(sampler):
    jumps = (
        sampler.sample_log_uniform(0.1, 5),
        sampler.sample_uniform(0.1, 0.6),
        sampler.sample_log_uniform(3, 50),
        sampler.sample_log_uniform(2, 30),
    )
    return _build_fourier_case(sampler, fd.Kou, analytic.kou_characteristic, (sampler.vol, *jumps))


def sample_variance_gamma(sampler):
    """The step count grows as expiry / nu, which is kept below 200 to bound the run time."""
    nu = sampler.sample_log_uniform(
        max(0.001, sampler.expiry / 200), min(0.6, 0.5 / sampler.vol**2)
    )
    parameters = (sampler.vol, nu, sampler.sample_uniform(-0.35, 0.1))
    return _build_fourier_case(
        sampler, fd.VarianceGamma, analytic.variance_gamma_characteristic, parameters, 3e-6
    )


def sample_bates(sampler):
    parameters = (*sampler.sample_heston_parameters(), *sampler.sample_lognormal_jumps())
    return _build_fourier_case(sampler, fd.Bates, analytic.bates_characteristic, parameters, 1e-5)


def _sample_short_rate(sampler):
    """A model class, its unshifted and shifted arguments, and its bond and option formulas."""
    kappa, theta = sampler.sample_log_uniform(0.02, 1.5), sampler.sample_uniform(0.01, 0.08)
    sigma, root_sigma = (
        sampler.sample_log_uniform(0.003, 0.025),
        sampler.sample_log_uniform(0.03, 0.3),
    )
    zeros = np.array(
        [round(sampler.rate + sampler.sample_uniform(-0.01, 0.01), 4) for _ in range(3)]
    )

    def list_arguments(apply_shift):
        curve = fd.ZeroCurve([0.5, 2, 10], apply_shift("rate", zeros))
        return [
            (apply_shift("spot", sampler.rate), kappa, theta, apply_shift("vol", sigma)),
            (abs(sampler.rate), kappa, theta, apply_shift("vol", root_sigma)),
            (curve, kappa, apply_shift("vol", sigma)),
        ]

    return sampler.choose_one(
        *zip(
            (fd.Vasicek, fd.CIR, fd.HullWhite),
            list_arguments(lambda _, level: level),
            list_arguments(sampler.apply_shift),
            (analytic.vasicek_bond, analytic.cir_bond, analytic.hull_white_bond),
            (
                analytic.vasicek_bond_option,
                analytic.cir_bond_option,
                analytic.hull_white_bond_option,
            ),
            strict=True,
        )
    )


def sample_bond(sampler):
    model, unshifted, arguments, zero, _ = _sample_short_rate(sampler)
    years, coupon = (
        sampler.choose_one(1, 2, 5, 10, 30),
        sampler.choose_one(0, sampler.sample_uniform(0, 0.08)),
    )
    zeros = zero(np.arange(1, 2 * years + 1) / 2, *arguments)
    expected = 100 * (zeros[-1] + coupon / 2 * zeros.sum())
    case = sampler.build_case(fd.Bond(years, 100, coupon), lambda: expected, model(*arguments))
    return case._replace(expiry=years, vol=unshifted[-1])


def sample_bond_option(sampler):
    model, unshifted, arguments, zero, option = _sample_short_rate(sampler)
    maturity = round(sampler.expiry + sampler.sample_log_uniform(0.25, 15), 3)
    forward = zero(maturity, *unshifted) / zero(sampler.expiry, *unshifted)
    strike = round(
        100 * forward * (1 + sampler.sample_uniform(-0.02, 0.02) * sampler.expiry**0.5), 3
    )
    expected = 100 * option(sampler.kind, strike / 100, sampler.expiry, maturity, *arguments)
    contract = fd.BondOption(sampler.kind, strike, sampler.expiry, fd.Bond(maturity))
    return sampler.build_case(contract, lambda: expected, model(*arguments))._replace(
        vol=unshifted[-1]
    )


def sample_cev(sampler):
    beta = sampler.choose_one(0.0, 0.5, sampler.sample_uniform(0, 0.9))
    arguments = (
        *sampler.market[:2],
        float(f"{sampler.vol * SPOT ** (1 - beta):.4g}"),
        beta,
        sampler.dividend_yield,
    )
    return sampler.build_case(
        fd.Vanilla(*sampler.option),
        partial(exact_prices.price_cev, *sampler.option, *arguments),
        fd.CEV(*arguments),
    )


def sample_sabr(sampler):
    beta = sampler.choose_one(0.0, 0.5, sampler.sample_uniform(0, 0.9))
    nu = round(sampler.sample_log_uniform(0.1, 1) / max(sampler.expiry, 0.25) ** 0.5, 3)
    arguments = (*sampler.market[:2], float(f"{sampler.vol * SPOT ** (1 - beta):.4g}"), beta, nu)
    reference = partial(exact_prices.price_sabr, *sampler.option, *arguments)
    return sampler.build_case(
        fd.Vanilla(*sampler.option), reference, fd.SABR(*arguments, 0), min_tol=3e-6
    )


def _sample_positive_curve(sampler):
    level = sampler.sample_uniform(0.015, 0.08)
    return fd.ZeroCurve(
        [0.5, 2, 10], [round(level * sampler.sample_uniform(0.85, 1.15), 4) for _ in range(3)]
    )


def sample_g2(sampler):
    factors = (
        sampler.sample_log_uniform(0.1, 1.5),
        sampler.sample_log_uniform(0.003, 0.02),
        sampler.sample_log_uniform(0.01, 0.2),
        sampler.sample_log_uniform(0.003, 0.015),
    )
    model = fd.G2(_sample_positive_curve(sampler), *factors, sampler.sample_uniform(-0.95, 0.5))
    maturity = round(sampler.expiry + sampler.sample_log_uniform(0.25, 15), 3)
    forward = model.curve.discount(maturity) / model.curve.discount(sampler.expiry)
    strike = round(
        100 * forward * (1 + sampler.sample_uniform(-0.02, 0.02) * sampler.expiry**0.5), 3
    )
    expected = 100 * exact_prices.price_g2_bond_option(
        sampler.kind, strike / 100, sampler.expiry, maturity, model
    )
    option = fd.BondOption(sampler.kind, strike, sampler.expiry, fd.Bond(maturity))
    return sampler.build_case(option, lambda: expected, model, min_tol=3e-6)


def sample_black_karasinski(sampler):
    """The fit and the grid together must reprice the curve."""
    model = fd.BlackKarasinski(
        _sample_positive_curve(sampler),
        sampler.sample_log_uniform(0.02, 1),
        sampler.sample_log_uniform(0.05, 0.5),
    )
    years, coupon = (
        sampler.choose_one(1, 2, 5, 10, 30),
        sampler.choose_one(0, sampler.sample_uniform(0, 0.08)),
    )
    zeros = model.curve.discount(np.arange(1, 2 * years + 1) / 2)
    return sampler.build_case(
        fd.Bond(years, 100, coupon), lambda: 100 * (zeros[-1] + coupon / 2 * zeros.sum()), model
    )


def sample_swing(sampler):
    dates = sampler.sample_dates(2, 4, 12)
    max_count = int(sampler.rng.integers(1, len(dates) + 1))
    terms = (
        sampler.kind,
        sampler.strike,
        dates,
        max_count,
        sampler.choose_one(0, int(sampler.rng.integers(max_count + 1))),
    )
    return sampler.build_case(
        fd.Swing(*terms),
        partial(exact_prices.price_swing, *terms, fd.BlackScholes(*sampler.market)),
    )


def sample_shout(sampler):
    rates = sorted((sampler.rate, sampler.dividend_yield), reverse=sampler.kind == "put")
    market = (sampler.spot, rates[0], sampler.market[2], rates[1])
    return sampler.build_case(
        fd.Shout(*sampler.option),
        partial(exact_prices.price_shout, *sampler.option, *market),
        fd.BlackScholes(*market),
    )


def sample_autocallable(sampler):
    dates, first_trigger = sampler.sample_dates(1, 4, 12), sampler.sample_level(-0.3, 0.5)
    triggers = sampler.choose_one(
        first_trigger, [round(first_trigger * 0.99**i, 3) for i in range(len(dates))]
    )
    terms = (dates, SPOT, triggers, sampler.sample_level(-2, -0.5), sampler.sample_uniform(0, 0.05))
    note = fd.Autocallable(*terms, monitoring=sampler.choose_one(dates, dates[-1:]))
    return sampler.build_case(
        note, partial(exact_prices.price_autocallable, note, fd.BlackScholes(*sampler.market))
    )


def sample_worst_of(sampler):
    model = sampler.sample_multi_asset(2).replace(correlation=0)
    note = fd.Autocallable(
        [sampler.expiry],
        SPOT,
        sampler.sample_level(-0.5, 0),
        sampler.sample_level(-2, -0.7),
        sampler.sample_uniform(0, 0.1),
    )
    return sampler.build_case(
        note, partial(exact_prices.price_worst_of, note, model), model, min_tol=1e-5
    )


def sample_jump_to_default(sampler):
    """Integrates over the default time, after which the stock has no compensating drift."""
    hazard, loss = (
        sampler.sample_log_uniform(0.002, 0.2),
        sampler.choose_one(1.0, sampler.sample_uniform(0.1, 0.9)),
    )
    times, weights = quadrature.build_gauss_rule([0, sampler.expiry], order=24)
    spots = sampler.spot * np.exp(hazard * loss * np.append(times, sampler.expiry))
    spots[:-1] *= max(1 - loss, 1e-12)
    values = analytic.black_scholes(*sampler.option, spots, *sampler.market[1:])
    expected = values @ np.append(
        weights * hazard * np.exp(-hazard * times), np.exp(-hazard * sampler.expiry)
    )
    model = fd.JumpToDefault(fd.BlackScholes(*sampler.market), hazard, stock_loss=loss)
    return sampler.build_case(fd.Vanilla(*sampler.option), lambda: expected, model)


FAMILIES = (
    {
        family.__name__.removeprefix("sample_"): family
        for group in (
            (sample_vanilla, sample_digital, sample_american),
            (
                sample_barrier,
                sample_touch,
                sample_discrete_barrier,
                sample_parisian,
                sample_range_accrual,
            ),
            (sample_lookback, sample_discrete_lookback, sample_asian, sample_continuous_asian),
            (sample_curves, sample_dividend_barrier, sample_skew),
            (sample_heston, sample_exchange, sample_basket, sample_basket_of_three, sample_rainbow),
            (sample_merton, sample_kou, sample_variance_gamma, sample_bates),
            (
                sample_cev,
                sample_sabr,
                sample_jump_to_default,
                sample_swing,
                sample_shout,
                sample_autocallable,
                sample_worst_of,
            ),
            (sample_bond, sample_bond_option, sample_g2, sample_black_karasinski),
        )
        for family in group
    }
    | STRUCTURED_FAMILIES
    | CROSS_FAMILIES
)


def draw_case(name, seed, shifts=None):
    """Deterministic in `name` and `seed`, and independent between names."""
    return FAMILIES[name](Sampler([seed, *name.encode()], shifts))


def check_price(contract, model, expected, tol=1e-4, **options):
    """Asserts that the price is within `tol` of `expected`. A ConvergenceWarning also fails."""
    result = fd.price(contract, model, tol=tol, **options)
    np.testing.assert_allclose(result.value, expected, rtol=0, atol=tol)
    return result


def check_price_or_warning(contract, model, expected, tol, *, expected_error=0.0, **options):
    """Asserts that the price is within `tol` of `expected`, or is reported as not converged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.ConvergenceWarning)
        result = fd.price(contract, model, tol=tol, **options)
    assert bool(caught) != result.converged
    if result.converged:
        assert abs(result.value - expected) <= tol + expected_error
    else:
        assert result.error > tol
    return result
