"""All entry points agree, for every contract under every model, or raise a clear error.

To cover a new contract or model, add it to `test_pairs.py`. To cover a further form of one, add it
to `CONTRACTS` or `MODELS` here. A new argument that holds times goes in `TIME_ARGUMENTS`.

A cheap pair checks every argument and every Greek. Any other pair checks one of each, in rotation,
so that the contracts under a model together cover them all.
"""

import functools
import itertools
import re
from dataclasses import dataclass

import numpy as np
import pytest

import fdprice as fd
import test_pairs
from fdprice._engine import _arguments, _risk
from fdprice._inputs._record import Record
from fdprice.protocol import Terms, level, maximum

pytestmark = pytest.mark.filterwarnings("ignore::fdprice.ConvergenceWarning")

CURVE = fd.ZeroCurve([0.4, 2], [0.02, 0.04])
TABLE = fd.LocalVolTable([70, 130], [0.2, 1], [[0.3, 0.2], [0.26, 0.22]])
STEPPED_RATES = fd.HullWhite(CURVE, 0.05, fd.Steps([0.7, 2], [0.03, 0.02]), projection=0.045)
CONTRACTS = test_pairs.build_contracts() | {
    # With the extreme at the spot, gamma has one side only.
    "continuous_lookback": fd.Lookback("call", None, 1, "continuous", 80),
    "foreign_strike": fd.Translated(fd.Vanilla("put", 100, 1, "american"), "foreign_strike"),
    "amortising_swaption": fd.Swaption(
        fd.Swap(1, 3, 0.04, 1, fd.Steps([2, 3], [100, 60]), spread=0.002), {0.9: 1, 1.9: 2}
    ),
    "overnight_cap": fd.Cap(0.5, 1.5, 0.04, 1, 100, index="overnight"),
    "sinking_callable": fd.Bond(
        3,
        coupon=fd.Steps([1.5, 3], [0.04, 0.05]),
        calls=[fd.Window(1, 2, 101, notice=30)],
        redemptions={1.5: 30},
    ),
    "notified_convertible": fd.Convertible(
        fd.Bond(2, coupon=0.04, calls=[fd.Window(0.8, 0.8, 105, notice=30)]),
        1,
        conversion=(0.5, 1.6),
    ),
    "counted_convertible": fd.Convertible(
        fd.Bond(1, coupon=0.04, calls=[fd.Window(0.8, 0.82, 100, trigger=120, days=(2, 3))]), 1
    ),
}
MODELS = test_pairs.build_models() | {
    "stepped_rates": STEPPED_RATES,
    "fitted_intensity": fd.DefaultIntensity(STEPPED_RATES, 0.03, 0.1, 0.2, 0.3, 0.6),
    "hazard_curve": fd.JumpToDefault(fd.BlackScholes(100, CURVE, TABLE, 0.02), CURVE, 0.4),
    "two_tables": fd.MultiAsset([100, 95], CURVE, [TABLE, TABLE], 0.4, [0.01, CURVE]),
    "two_assets": test_pairs.build_models()["two_assets"].replace(dividend_yields=[0.01, 0.02]),
}
TIME_ARGUMENTS = {
    *("expiry", "maturity", "start", "end", "time", "times", "ends"),
    *("dates", "exercise", "fixings", "monitoring", "conversion", "payment_dates"),
}
GREEKS = ("vega", "rho", "dividend_rho", "eta_vega", "fx_vega", "foreign_rho", "hazard_rho")
TOLS = (1, 0.1, 1e-2, 1e-3, 1e-4)
# In node-steps per price. A pair uses the tightest tolerance within MAX_WORK. It checks every
# argument within MAX_EXHAUSTIVE_WORK, and runs only one check above MAX_ALL_CHECKS_WORK.
MAX_WORK, MAX_EXHAUSTIVE_WORK, MAX_ALL_CHECKS_WORK = 3e5, 1e5, 2e6
# What a node-step costs with a jump integral, relative to one without.
JUMP_COST = 5
STEP_FRACTION = 0.02
TIME_STEP = 0.01
# A fraction of each derivative, which allows for the truncation error of the differences here.
RELATIVE_ALLOWANCE = 0.01


def get_argument(model, name):
    return functools.reduce(getattr, name.split("."), model)


def get_numbers(argument):
    """A table's parallel shift is included."""
    if isinstance(argument, tuple):
        return np.hstack([[], *map(get_numbers, argument)])
    return np.array(_arguments.flatten_argument(argument).numbers) + getattr(argument, "_shift", 0)


def shift_arguments(model, shifts):
    changes = {}
    for name, shift in shifts.items():
        argument = get_argument(model, name)
        numbers = iter((get_numbers(argument) + shift).tolist())
        changes[tuple(name.split("."))] = _arguments.replace_numbers(
            argument, numbers.__next__, True
        )
    return _arguments.replace_at_paths(model, changes)


def roll_averages(times, averages, elapsed):
    """The means of a step function from `elapsed` on, given those from zero. A far pillar is added
    to keep the level after the last one."""
    times, averages = np.append(times, 200), np.append(averages, averages[-1])
    return times - elapsed, (averages * times - averages[0] * elapsed) / (times - elapsed)


def roll_forward(value, elapsed, is_time=False):
    """A contract or a model `elapsed` years on, with the same dates and forwards."""
    if isinstance(value, fd.ZeroCurve):
        return fd.ZeroCurve(*roll_averages(value.times, value.rates, elapsed))
    if isinstance(value, fd.VolCurve):
        times, variances = roll_averages(value.times, np.square(value.vols), elapsed)
        return fd.VolCurve(times, np.sqrt(variances))
    if isinstance(value, fd.LocalVolTable) and value.times[0] == 0:
        first, second = np.array(value.vols[:2])
        today = first + (second - first) * elapsed / value.times[1]
        times = np.maximum(np.subtract(value.times, elapsed), 0)
        return value.replace(times=times, vols=[today, *value.vols[1:]])
    if isinstance(value, Record):
        arguments = value._get_arguments()
        if isinstance(value, fd.Asian) and value.fixings != "continuous":
            del arguments["start"]  # which is unused, and must keep its default
        return value.replace(
            **{
                name: roll_forward(x, elapsed, name in TIME_ARGUMENTS)
                for name, x in arguments.items()
            }
        )
    if isinstance(value, frozendict):
        return {time - elapsed: roll_forward(x, elapsed, is_time) for time, x in value.items()}
    if isinstance(value, tuple):
        return tuple(roll_forward(entry, elapsed, is_time) for entry in value)
    return value - elapsed if is_time and isinstance(value, float) else value


def season_contract(contract, model, elapsed=0.0):
    """The contract with the terms that today's market sets as constants, `elapsed` years on."""
    if isinstance(contract, fd.Lookback) and contract.extreme is None:
        contract = contract.replace(extreme=get_spot(model))
    if isinstance(contract, fd.Translated) and contract.style == "quanto":
        contract = contract.replace(fixed_fx=model.fx)
    if isinstance(contract, fd.Asian) and contract.past_average is not None:
        total = -contract.start * contract.past_average + elapsed * get_spot(model)
        contract = contract.replace(past_average=total / (elapsed - contract.start))
    return roll_forward(contract, elapsed)


def get_spot(model):
    return getattr(model, "model", model).spot if not isinstance(model, fd.SABR) else model.forward


@dataclass
class ShiftedFactor(fd.Model):
    """`model`, with the initial value of one factor shifted."""

    model: fd.Model
    index: int
    shift: float

    def dynamics(self):
        dynamics = self.model.dynamics().replace()
        factors = list(dynamics._data.factors)
        factor = factors[self.index]
        factors[self.index] = factor._replace(start=factor.start + self.shift)
        dynamics._data = dynamics._data._replace(factors=factors)
        return dynamics


def assert_agreement(label, actual, error, expected, expected_error, relative=RELATIVE_ALLOWANCE):
    allowance = 2 * (error + expected_error) + relative * abs(expected) + 1e-7
    assert abs(actual - expected) <= allowance, f"{label}: {actual} against {expected}"


class Pair:
    """A contract under a model, at the tolerance that `MAX_WORK` allows."""

    def __init__(self, contract_name, model_name):
        self.contract, self.model = CONTRACTS[contract_name], MODELS[model_name]
        if "convertible" in contract_name and getattr(self.model, "dividend_yield", None) == 0:
            self.model = self.model.replace(dividend_yield=0.01)  # its value has a kink at zero
        if contract_name == "cliquet" and model_name in ("heston", "sabr", "hazard_curve"):
            self.contract = self.contract.replace(global_floor=-1)  # a grid for the sum is too slow
        self.rotation = list(CONTRACTS).index(contract_name) + list(MODELS).index(model_name)
        step_cost = JUMP_COST if self.model.dynamics()._data.jumps else 1
        for tol in TOLS:
            result = fd.price(self.contract, self.model, tol=tol, threads=1)
            work = step_cost * result.node_steps
            if work <= MAX_WORK or tol == TOLS[0]:
                self.result, self.work, self.settings = result, work, {"tol": tol, "threads": 1}
            if work > MAX_WORK / 3:
                break
        self.is_exhaustive = self.work <= MAX_EXHAUSTIVE_WORK and len(self.result.nodes) == 1

    @functools.cached_property
    def seasoned(self):
        return season_contract(self.contract, self.model)

    @functools.cached_property
    def result_with_greeks(self):
        greeks = self.select([name for name in GREEKS if self.model.bump(name) is not None])
        return fd.price(self.contract, self.model, greeks=greeks, **self.settings)

    def select(self, items):
        return items if self.is_exhaustive else [items[self.rotation % len(items)]]

    def reprice(self, model, contract=None):
        return fd.price(contract or self.seasoned, model, **self.settings)

    def differentiate(self, build_model):
        """The derivative by the argument of `build_model`, its error, and the price at 1."""
        up = self.reprice(build_model(1))
        try:
            down, width = self.reprice(build_model(-1)), 2
        except ValueError:  # the argument is at the end of its range
            down, width = self.result, 1
        return (up.value - down.value) / width, (up.error + down.error) / width, up


def check_deltas(pair):
    for index in pair.select(range(len(pair.result.deltas))):
        factor = pair.model.dynamics()._data.factors[index]
        is_rate = factor.domain == "real"
        step = 1e-3 if is_rate else STEP_FRACTION / 2 * get_start(pair.model, factor)
        up, down = (pair.reprice(ShiftedFactor(pair.model, index, x)) for x in (step, -step))
        suffix = f"_{index}" if len(pair.result.deltas) > 1 else ""
        delta_name, gamma_name = f"delta{suffix}", f"gamma{suffix}{suffix[1:]}"
        for name, actual, (above, above_error), (below, below_error) in (
            (delta_name, pair.result.deltas[index], (up.value, up.error), (down.value, down.error)),
            (
                gamma_name,
                pair.result.gammas[index][index],
                *((x.deltas[index], x.errors[delta_name]) for x in (up, down)),
            ),
        ):
            expected, error = (above - below) / (2 * step), (above_error + below_error) / (2 * step)
            assert_agreement(name, actual, pair.result.errors[name], expected, error)


def get_start(model, factor):
    """An escrowed spot's factor starts at a formula."""
    return factor.start if isinstance(factor.start, float) else get_spot(model)


def check_theta(pair):
    def reprice(elapsed):
        contract = season_contract(pair.contract, pair.model, elapsed)
        return pair.reprice(roll_forward(pair.model, elapsed), contract)

    # A soft call's closes stay on their dates only over a whole number of business days.
    step = 3 / 252 if pair.contract is CONTRACTS["counted_convertible"] else TIME_STEP
    results = pair.result, reprice(step), reprice(2 * step)
    weights = np.array([-3, 4, -1]) / (2 * step)
    expected = weights @ [result.value for result in results]
    error = np.abs(weights) @ [result.error for result in results]
    assert_agreement("theta", pair.result.theta, pair.result.errors["theta"], expected, error)


def check_greeks(pair):
    result = pair.result_with_greeks
    for greek in result.sensitivities:
        up, down, width = pair.model.bump(greek)
        step = 5e-4 if "rho" in greek else 10 * width
        shifts = {}
        for name in _risk._select_paths(pair.model, None):
            above, below = (get_numbers(get_argument(model, name)) for model in (up, down))
            if np.any(above != below):
                shifts[name] = (above - below) / width * step
        assert shifts, f"{greek} shifts no argument"
        expected, error, _ = pair.differentiate(
            lambda sign, shifts=shifts: shift_arguments(
                pair.model, {name: sign * shift for name, shift in shifts.items()}
            )
        )
        actual = result.sensitivities[greek], result.errors[greek]
        assert_agreement(greek, *actual, expected / step, error / step)


def check_risk_and_pricer(pair, path):
    """Each argument moves in one direction, with a different weight for each of its numbers."""
    shifts = {}
    for name in _risk._select_paths(pair.model, None):
        numbers = get_numbers(get_argument(pair.model, name))
        weights = np.linspace(0.5, 1, len(numbers))
        shift = STEP_FRACTION * weights * np.where(numbers == 0, 0.01, np.abs(numbers))
        if can_shift(pair.model, name, shift):
            shifts[name] = shift
    names = pair.select(list(shifts))
    risk = fd.risk(pair.contract, pair.model, names, **pair.settings)
    assert_agreement("risk.value", risk.value, risk.error, pair.result.value, pair.result.error, 0)
    for name in names:
        shift = shifts[name]
        build_model = functools.partial(shift_argument, pair.model, name, shift)
        expected, error, shifted = pair.differentiate(build_model)
        actual, actual_error = (np.ravel(x[name]) @ shift for x in (risk, risk.errors))
        assert_agreement(f"risk[{name!r}]", actual, actual_error, expected, error)
        if name == names[pair.rotation % len(names)]:
            check_loaded_pricer(pair, path, name, build_model(1), shifted)


def shift_argument(model, name, shift, sign):
    return shift_arguments(model, {name: sign * shift})


def can_shift(model, name, shift):
    """A `stock_loss` of 1 cannot rise, for example."""
    try:
        shift_arguments(model, {name: shift})
    except ValueError:
        return False
    return True


def check_loaded_pricer(pair, path, name, shifted_model, expected):
    fd.compile(pair.seasoned, pair.model, [f"model.{name}"], **pair.settings).save(path)
    pricer = fd.Pricer.load(path, threads=1)
    try:
        actual = pricer(**{f"model.{name}": get_argument(shifted_model, name)})
    except ValueError as error:
        message = str(error)
    else:
        return assert_results_agree(f"loaded pricer of {name}", actual, expected)
    assert re.search(f"{name} must stay .* to keep the form", message)
    return assert_results_agree("loaded pricer", pricer(), pair.result)


def assert_results_agree(label, actual, expected):
    assert_agreement(label, actual.value, actual.error, expected.value, expected.error, 0)
    for name in ("delta", "gamma", "theta"):
        first, second = ((getattr(x, name), x.errors[name]) for x in (actual, expected))
        assert_agreement(f"{name} of {label}", *first, *second)


def check_chain(pair):
    result = pair.result_with_greeks
    greeks = list(result.sensitivities)
    chain = fd.price_chain(pair.contract, pair.model, greeks=greeks, **pair.settings)
    assert_results_agree("price_chain", chain, result)
    for name in greeks:
        first, second = ((x.sensitivities[name], x.errors[name]) for x in (chain, result))
        assert_agreement(f"{name} of price_chain", *first, *second)


def test_catalog_covers_every_exported_contract_and_model():
    exported = {getattr(fd, name) for name in fd.__all__} - {fd.Contract, fd.Model}
    expected = {
        x for x in exported if isinstance(x, type) and issubclass(x, fd.Contract | fd.Model)
    }
    assert {type(x) for x in (*CONTRACTS.values(), *MODELS.values())} == expected


@pytest.mark.parametrize(("contract", "model"), list(itertools.product(CONTRACTS, MODELS)))
def test_pair_is_consistent_or_rejected(contract, model, tmp_path):
    try:
        pair = Pair(contract, model)
    except (TypeError, ValueError) as error:
        message = str(error)
    else:
        check_risk = functools.partial(check_risk_and_pricer, path=tmp_path / "pricer.json")
        checks = [check_deltas, check_theta, check_greeks, check_risk, check_chain]
        for check in checks if pair.work <= MAX_ALL_CHECKS_WORK else pair.select(checks):
            check(pair)
        return
    assert (contract, model) not in test_pairs.SUPPORTED_PAIRS, message
    assert re.search("needs|must", message)


@dataclass
class PutOnFactor(fd.Contract):
    """A put of one year on the quantity that `Density.factors[0]` names."""

    factor_name: str
    strike: float

    def terms(self, market):
        name = self.factor_name.replace(" ", "_")
        underlying = market.observe(name) if market.offers(name) else level(0)
        terms = Terms(market, 1.0, scale=1.0)
        terms.layer().set(1.0, maximum(self.strike - underlying, 0.0))
        return terms


@pytest.mark.parametrize("model", MODELS)
def test_density_is_consistent_with_price(model):
    (density,) = fd.density(MODELS[model], 1, tol=1e-3, threads=1)
    std_dev = np.sqrt(density.marginal @ (density.spots - density.mean) ** 2)
    strike = density.mean + 0.2 * std_dev
    actual = density.discount * density.marginal @ np.maximum(strike - density.spots, 0)
    put = PutOnFactor(density.factors[0], strike)
    expected = fd.price(put, MODELS[model], tol=1e-3 * std_dev, threads=1)
    assert_agreement("put", actual, density.error * std_dev, expected.value, expected.error, 0)
