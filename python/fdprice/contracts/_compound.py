"""Options on options."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import check_option, find_expiry
from fdprice.contracts._wrapper import OptionWrapper
from fdprice.protocol import SAME_DATE, Contract, Market, Terms, as_formula, maximum
from fdprice.protocol._terms import Alternatives


def _check_decision_time(name: str, time: Number, option_name: str, expiry: Number) -> None:
    rule = f"no later than the expiry of {option_name}"
    _checks.check_condition(name, time, time <= expiry + SAME_DATE, rule)


def _build_underlying_terms(
    option_name: str, option: Contract, market: Market, name: str, time: Number
) -> Terms:
    """The terms of `option`, which the holder may receive at `time`, the argument `name`."""
    terms = option.terms(market)
    if terms.market is not market:
        raise TypeError(f"{option_name} must not be Translated: put Translated outermost")
    _check_decision_time(name, time, option_name, terms.years)
    if terms.depends_on_path(time):
        raise ValueError(
            f"{option_name} must have no continuous monitoring, and no fixing or payment before "
            f"{name}, since those could count from today or from {name}; but it is {option!r}"
        )
    return terms


class Compound(OptionWrapper):
    """The right to buy (a call) or to sell (a put) `option` for `strike` at `expiry`.

    Args:
        kind: "call" or "put".
        strike: The price of `option`, in currency.
        expiry: In years from today, or a date, by the expiry of `option`.
        option: The underlying contract, such as a `Vanilla`. It may be American.
    """

    kind: Kind
    strike: Number
    expiry: Number

    def __init__(
        self, kind: ArrayLike, strike: ArrayLike, expiry: TimeLike, option: Contract
    ) -> None:
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=_checks.check_future_time("expiry", expiry),
            option=check_option(option),
        )
        _check_decision_time("expiry", self.expiry, "option", find_expiry(option))

    def terms(self, market: Market) -> Terms:
        terms = _build_underlying_terms("option", self.option, market, "expiry", self.expiry)
        gain = (terms.as_underlying() - self.strike) * _checks.to_payoff_sign(self.kind)
        terms.layer().set(as_formula(self.expiry), maximum(gain, 0.0))
        return terms


class Chooser(Record, Contract):
    """At `time` the holder takes whichever of two options is then worth more.

    Args:
        time: In years from today, or a date, by the expiry of both.
        call: A contract, such as a `Vanilla` call. It may be American.
        put: Another. Its strike and its expiry may differ.
    """

    time: Number
    call: Contract
    put: Contract

    def __init__(self, time: TimeLike, call: Contract, put: Contract) -> None:
        self._set_fields(
            time=_checks.check_future_time("time", time),
            call=check_option(call, "call"),
            put=check_option(put, "put"),
        )
        for name, option in self._iter_parts():
            _check_decision_time("time", self.time, name, find_expiry(option))

    def _split_batch(self) -> Alternatives:
        for name, option in self._iter_parts():
            if alternatives := option._split_batch():
                return [(mask, self.replace(**{name: part})) for mask, part in alternatives]
        return ()

    def terms(self, market: Market) -> Terms:
        call = _build_underlying_terms("call", self.call, market, "time", self.time)
        put = _build_underlying_terms("put", self.put, market, "time", self.time)
        expiry, scale = np.maximum(call.years, put.years), maximum(call.scale, put.scale)
        terms = Terms(market, expiry, scale=scale)
        better = maximum(terms.add_underlying(call), terms.add_underlying(put))
        terms.layer().set(as_formula(self.time), better)
        return terms
