"""Every contract under every model, with seeded random parameters."""

import functools
import itertools
import re
import zlib

import numpy as np
import pytest

import fdprice as fd

QUARTERS = [0.25, 0.5, 0.75, 1.0]


def make_uniform_sampler(name):
    return np.random.default_rng(zlib.crc32(name.encode())).uniform


@functools.cache
def build_models(unit=1.0):
    """Every monetary amount is multiplied by `unit`."""
    uniform = make_uniform_sampler("models")
    spot, rate, vol = unit * uniform(90, 110), uniform(-0.01, 0.06), uniform(0.15, 0.35)
    dividends = [
        fd.CashDividend(uniform(0.1, 0.9), unit * uniform(0.5, 2)),
        fd.ProportionalDividend(0.6, 0.01),
    ]
    variance = (
        uniform(0.02, 0.09),
        uniform(0.5, 3),
        uniform(0.02, 0.09),
        uniform(0.2, 0.7),
        uniform(-0.8, 0),
    )
    jumps = uniform(0.1, 1), uniform(-0.2, 0), uniform(0.1, 0.2)
    curve = fd.ZeroCurve([0.4, 2], [uniform(0, 0.03), uniform(0.02, 0.05)])
    table = fd.LocalVolTable([70 * unit, 130 * unit], [0, 1], uniform(0.15, 0.35, (2, 2)))
    cir = fd.CIR(uniform(0.02, 0.06), uniform(0.3, 1), uniform(0.03, 0.06), uniform(0.05, 0.3))
    hull_white = fd.HullWhite(curve, uniform(0, 0.2), uniform(0.005, 0.02))
    return {
        "black_scholes": fd.BlackScholes(spot, rate, vol, uniform(0, 0.04)),
        "curves": fd.BlackScholes(spot, curve, fd.VolCurve([0.5, 1], [vol, 0.3]), 0, dividends),
        "local_vol": fd.BlackScholes(spot, rate, table),
        "escrowed": fd.BlackScholes(spot, rate, vol, dividends=dividends[:1], escrowed=True),
        "random_rates": fd.BlackScholes(spot, hull_white, vol, rate_correlation=uniform(-0.5, 0.5)),
        "heston": fd.Heston(spot, rate, *variance, dividends=dividends[:1]),
        "merton": fd.Merton(spot, rate, vol, *jumps),
        "kou": fd.Kou(
            spot, curve, vol, uniform(0.1, 1), uniform(0.2, 0.6), uniform(5, 15), uniform(4, 10)
        ),
        "variance_gamma": fd.VarianceGamma(spot, rate, vol, uniform(0.05, 0.3), uniform(-0.2, 0)),
        "bates": fd.Bates(spot, rate, *variance, *jumps),
        "black": fd.Black(spot, curve, vol),
        "cev": fd.CEV(spot, rate, vol * spot**0.4, 0.6, 0.01, dividends),
        "sabr": fd.SABR(spot, rate, vol * spot**0.3, 0.7, 0.4, -0.3),
        "jump_to_default": fd.JumpToDefault(
            fd.BlackScholes(spot, rate, vol, 0, dividends), 0.03, 0.4
        ),
        "two_assets": fd.MultiAsset([spot, 95 * unit], rate, [vol, 0.25], uniform(-0.7, 0.7)),
        "foreign_asset": fd.ForeignAsset(
            spot, 1.25, rate, 0.02, vol, uniform(0.05, 0.2), uniform(-0.5, 0.5)
        ),
        "vasicek": fd.Vasicek(rate, uniform(0.1, 0.5), uniform(0.02, 0.05), uniform(0.005, 0.02)),
        "cir": cir,
        "ckls": fd.CKLS(0.04, 0.5, 0.05, uniform(0.2, 0.5), uniform(0.7, 1.2)),
        "hull_white": hull_white,
        "g2": fd.G2(curve, 0.5, 0.012, 0.05, 0.01, -0.7),
        "black_karasinski": fd.BlackKarasinski(curve, 0.1, 0.25),
        "brennan_schwartz": fd.BrennanSchwartz(uniform(0.05, 0.1), 0.08, 0.1, 0.1, 0.03, 0.2, -0.4),
        "default_intensity": fd.DefaultIntensity(
            cir, uniform(0.01, 0.05), 0.1, 0.2, uniform(-0.3, 0.3), 0.6
        ),
    }


@functools.cache
def build_contracts(unit=1.0):
    """Every contract but the swap has a nonnegative value."""
    uniform = make_uniform_sampler("contracts")
    strike, lower, upper, face = (
        unit * x for x in (uniform(90, 110), uniform(70, 85), uniform(115, 135), 100)
    )
    call, put = fd.Vanilla("call", strike, 1), fd.Vanilla("put", strike, 1)
    bond, swap = fd.Bond(3, face, uniform(0.02, 0.07)), fd.Swap(1, 3, uniform(0.02, 0.06), 1, face)
    return {
        "european": call,
        "american": put.replace(exercise="american"),
        "digital": fd.Digital("put", strike, 1, face),
        "knock_out": fd.Barrier(call, lower=lower, upper=upper, rebate=unit),
        "knock_in": fd.Barrier(put, lower=lower, knock="in", monitoring=QUARTERS),
        "no_touch": fd.NoTouch(1, lower=lower, cash=face),
        "one_touch": fd.OneTouch(1, upper=upper, cash=face),
        "parisian": fd.Parisian(call, upper=upper, monitoring=QUARTERS, window=2),
        "range_accrual": fd.RangeAccrual(put, lower=lower, upper=upper, monitoring=QUARTERS),
        "asian": fd.Asian("call", strike, 1, QUARTERS),
        "continuous_asian": fd.Asian("put", None, 1, "continuous", start=-0.1, past_average=strike),
        "lookback": fd.Lookback("put", strike, 1, QUARTERS),
        "continuous_lookback": fd.Lookback("call", None, 1, "continuous"),
        "swing": fd.Swing("put", strike, QUARTERS, 2),
        "shout": fd.Shout("call", strike, 1),
        "autocallable": fd.Autocallable(QUARTERS, face, strike, lower, 0.02, par=face),
        "phoenix": fd.Autocallable(
            QUARTERS,
            face,
            strike,
            lower,
            0.02,
            par=face,
            coupon_barrier=1.1 * lower,
            memory=True,
            missed=1,
            payment_dates=np.add(QUARTERS, 0.02),
        ),
        "forward_start": fd.ForwardStart("call", 1.05, 0.5, 1),
        "cliquet": fd.Cliquet(QUARTERS[1:], -0.05, 0.08, global_floor=0.01, notional=face),
        "target_redemption": fd.TargetRedemptionForward(lower, QUARTERS, 0.6 * face, leverage=2),
        "accumulator": fd.Accumulator(lower, QUARTERS, upper),
        "compound": fd.Compound("call", 0.06 * face, 0.5, put),
        "chooser": fd.Chooser(0.25, call.replace(expiry=0.75), put),
        "geometric_asian": fd.Asian("put", strike, 1, QUARTERS, average="geometric"),
        "basket": fd.Basket("call", strike, 1, [0.6, 0.4]),
        "rainbow": fd.Rainbow("put", strike, 1, "min", QUARTERS),
        "translated": fd.Translated(call, "quanto"),
        "bond": bond.replace(calls=[fd.Window(1, 2, 1.02 * face)]),
        "bond_option": fd.BondOption("put", face, 1, bond, "american"),
        "convertible": fd.Convertible(bond, uniform(0.8, 1.2)),
        "credit_put": fd.CreditPut(uniform(0.9, 1), 1, bond, fd.Bond(2, face)),
        "swap": swap,
        "swaption": fd.Swaption(swap, [1, 2]),
        "cap": fd.Cap(1, 3, swap.fixed_rate, 1, face),
        "floor": fd.Floor(1, 3, swap.fixed_rate, 1, face),
    }


MODEL_NAMES = list(build_models())
SINGLE_ASSET_MODELS = MODEL_NAMES[: MODEL_NAMES.index("jump_to_default")]
SHORT_RATE_MODELS = MODEL_NAMES[MODEL_NAMES.index("vasicek") :]
RATE_CONTRACTS = ["bond", "bond_option", "swap", "swaption", "cap", "floor"]
SINGLE_ASSET_CONTRACTS = [
    *list(build_contracts())[: list(build_contracts()).index("basket")],
    "convertible",
]
# Any other pair may either price or raise an error.
SUPPORTED_PAIRS = {
    *itertools.product(SINGLE_ASSET_CONTRACTS, SINGLE_ASSET_MODELS),
    *itertools.product(RATE_CONTRACTS, SHORT_RATE_MODELS),
    *itertools.product(["basket", "rainbow"], ["two_assets"]),
    *(
        (name, "jump_to_default")
        for name in SINGLE_ASSET_CONTRACTS
        if not re.search("lookback|shout", name)
    ),
    ("translated", "foreign_asset"),
    ("credit_put", "default_intensity"),
} - {("continuous_lookback", "escrowed")}
TOL = 0.05
COMPARISON_TOL = 2 * TOL


def compute_value(contract, model):
    result = fd.price(contract, model, tol=TOL, threads=1)
    assert np.all(result.converged)
    return result.value


def test_pairs_cover_all_contracts_and_models():
    exported = {getattr(fd, name) for name in fd.__all__} - {fd.Contract, fd.Model}
    kinds = {x for x in exported if isinstance(x, type) and issubclass(x, fd.Contract | fd.Model)}
    assert kinds == {type(x) for x in (*build_contracts().values(), *build_models().values())}


@pytest.mark.parametrize("model", build_models())
@pytest.mark.parametrize("contract", build_contracts())
def test_pair_scales_with_currency_unit_or_raises_clear_error(contract, model):
    def price_on_small_grid(unit):
        trade = build_contracts(unit)[contract], build_models(unit)[model]
        return fd.price(*trade, method=fd.FiniteDifference(21, 48), threads=1)

    try:
        result = price_on_small_grid(1)
    except (ValueError, TypeError) as error:
        error_message = str(error)
    else:
        assert np.isfinite([result.value, result.delta, result.gamma, result.theta]).all()
        assert result.value > -0.1 or contract == "swap"
        for unit in (1e-3, 1e6):
            assert price_on_small_grid(unit).value / unit == pytest.approx(result.value, abs=1e-6)
        return
    assert (contract, model) not in SUPPORTED_PAIRS, error_message
    assert re.search("needs|must", error_message)
    for part in (build_contracts()[contract], build_models()[model]):
        assert type(part).__name__ in error_message


@pytest.mark.parametrize("name", SINGLE_ASSET_MODELS)
def test_vanilla_prices_are_arbitrage_free(name):
    model, strikes = (
        build_models()[name],
        make_uniform_sampler(name)(80, 95) + np.array([0, 12, 24]),
    )
    calls, puts = (compute_value(fd.Vanilla(kind, strikes, 1), model) for kind in ("call", "put"))
    forward = compute_value(fd.Vanilla("call", 0, 1), model)
    discount = compute_value(fd.Bond(1, 1000), model) / 1000
    assert calls - puts == pytest.approx(forward - strikes * discount, abs=COMPARISON_TOL)
    assert all((puts > 0) & (puts < strikes * discount) & (calls > 0) & (calls < forward))
    assert all(np.diff(calls) < 0)
    assert all(np.diff(puts) > 0)
    assert all(np.diff(calls, 2) > 0)
    digitals = compute_value(fd.Digital(["call", "put"], strikes[1], 1, 100), model)
    assert digitals.sum() == pytest.approx(100 * discount, abs=COMPARISON_TOL)


@pytest.mark.parametrize("name", SINGLE_ASSET_MODELS)
def test_path_dependent_values_are_ordered_by_monitoring(name):
    model, call = build_models()[name], build_contracts()["european"]
    level = build_contracts()["parisian"].upper
    continuous = fd.Barrier(call, upper=level)
    discrete = continuous.replace(monitoring=QUARTERS)
    options = [continuous, discrete, build_contracts()["parisian"], call]
    values = [compute_value(option, model) for option in options]
    assert all(np.diff([0, *values]) > -COMPARISON_TOL)
    for option, knocked_out in zip(options[:3], values[:3], strict=True):
        knocked_in = compute_value(option.replace(knock="in"), model)
        assert knocked_in + knocked_out == pytest.approx(values[-1], abs=COMPARISON_TOL)
    asian, lookback = build_contracts()["asian"], fd.Lookback("call", call.strike, 1, QUARTERS)
    assert (
        max(compute_value(asian, model), values[-1])
        < compute_value(lookback, model) + COMPARISON_TOL
    )


def list_contract_builders(model):
    """Functions that build a contract from an exercise style."""
    put, bond = build_contracts()["american"], build_contracts()["bond_option"]
    if model in SHORT_RATE_MODELS:
        return [lambda style: bond.replace(exercise=style)]
    if model == "two_assets":
        pair = fd.Basket("put", put.strike, 1, [0.6, 0.4]), build_contracts()["rainbow"]
        return [functools.partial(lambda x, style: x.replace(exercise=style), x) for x in pair]
    if model == "foreign_asset":
        return [lambda style: fd.Translated(put.replace(exercise=style), "foreign_strike")]
    return [
        lambda style: put.replace(exercise=style),
        lambda style: fd.Barrier(put.replace(exercise=style), upper=125),
    ]


@pytest.mark.parametrize("name", build_models())
def test_exercise_styles_are_ordered_by_value(name):
    for contract in list_contract_builders(name):
        values = [
            compute_value(contract(x), build_models()[name])
            for x in ("european", QUARTERS, "american")
        ]
        assert all(np.diff([0, *values]) > -COMPARISON_TOL)


@pytest.mark.parametrize("name", SHORT_RATE_MODELS)
def test_rate_contracts_satisfy_parities(name):
    model, swap = build_models()[name], build_contracts()["swap"]
    cap, floor, payer = (
        compute_value(build_contracts()[x], model) for x in ("cap", "floor", "swap")
    )
    assert cap - floor == pytest.approx(payer, abs=COMPARISON_TOL)
    payer_option, receiver_option = (
        compute_value(fd.Swaption(swap.replace(payer=x)), model) for x in (True, False)
    )
    assert payer_option - receiver_option == pytest.approx(payer, abs=COMPARISON_TOL)
    assert (
        payer_option - COMPARISON_TOL
        < compute_value(build_contracts()["swaption"], model)
        < cap + COMPARISON_TOL
    )
    callable_bond = build_contracts()["bond"]
    assert (
        compute_value(callable_bond, model)
        < compute_value(callable_bond.replace(calls=()), model) + COMPARISON_TOL
    )
