"""Contracts on bonds: options, and protection against default."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._inputs._record import Record
from fdprice._results._table import Table
from fdprice.contracts._bond import Bond, check_bond
from fdprice.contracts._bond_layers import add_bond_layer
from fdprice.contracts._cash_flows import (
    CashFlowRow,
    build_cash_flow_table,
    convert_single_contract,
    to_display_time,
)
from fdprice.contracts._exercise import Exercise, check_exercise
from fdprice.protocol import (
    Contract,
    Formula,
    Layer,
    Market,
    Terms,
    Value,
    as_formula,
    maximum,
)


class BondOption(Record, Contract):
    """A call or a put on a bond. Under a model of default, it is cancelled if the bond defaults.

    Args:
        kind: "call" or "put".
        strike: A clean price, in the currency of the bond's face: accrued interest is paid on top.
        expiry: In years from today, or a date.
        bond: The `Bond`, which must last until the expiry.
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
    """

    kind: Kind
    strike: Number
    expiry: Number
    bond: Bond
    exercise: Exercise

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: TimeLike,
        bond: Bond,
        exercise: TimeLike = "european",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=expiry,
            bond=check_bond("bond", bond, expiry),
            exercise=check_exercise(exercise, expiry),
        )

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """Those of the bond, and each chance to exercise with its clean strike.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        option: Any = convert_single_contract(
            self, as_of, day_count, self.bond.issue
        )  # has no array fields
        times = () if isinstance(option.exercise, str) else option.exercise
        spans = [(time, time) for time in sorted({*times, option.expiry})]
        if option.exercise == "american":
            spans = [(0.0, option.expiry)]
        leg = option.bond._build_leg()
        exercise_rows = (
            CashFlowRow(
                "exercise",
                to_display_time(leg, start),
                to_display_time(leg, end),
                to_display_time(leg, end),
                amount=option.strike,
            )
            for start, end in spans
        )
        return build_cash_flow_table(chain(option.bond._iter_cash_flow_rows(), exercise_rows))

    def terms(self, market: Market) -> Terms:
        market.observe("short_rate")  # without one, the bond's price would have no volatility
        terms = self.bond.terms(market)
        dirty = terms.as_underlying()
        option = terms.layer()
        option.on_default(0.0)

        def build_gain(accrued: Value) -> Formula:
            return (dirty - (accrued + self.strike)) * _checks.to_payoff_sign(self.kind)

        times = () if isinstance(self.exercise, str) else self.exercise
        for time in (self.expiry, *times):
            option.at_least(build_gain(self.bond._compute_due(time)), as_formula(time))
        if self.exercise == "american":
            option.at_least(build_gain(self.bond._accrued_formula), end=self.expiry)
        return terms


class CreditPut(Record, Contract):
    """The full-protection credit put of Tavella and Randall (2000, 6.50-6.53).

    With B the value of the riskless `benchmark` and D that of the risky `bond`, it pays
    strike * B - recovery * D on default, and otherwise max(strike * B - D, 0) at expiry. Both
    values are dirty, and leave out a coupon that falls on the expiry.

    Args:
        strike: As a fraction of the benchmark's value.
        expiry: In years from today, or a date.
        bond: The risky `Bond`.
        benchmark: The riskless `Bond`.
    """

    strike: Number
    expiry: Number
    bond: Bond
    benchmark: Bond

    def __init__(self, strike: ArrayLike, expiry: TimeLike, bond: Bond, benchmark: Bond) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            strike=_checks.check_nonnegative("strike", strike),
            expiry=expiry,
            bond=check_bond("bond", bond, expiry),
            benchmark=check_bond("benchmark", benchmark, expiry),
        )

    def cash_flows(self, *, as_of: DateLike | None = None, day_count: str = ACTUAL_365) -> Table:
        """Those of the risky bond. The benchmark lists its own.

        Args:
            as_of: Today's date, which dates need.
            day_count: How dates become years: "actual/365", "actual/360" or "30/360".
        """
        return self.bond.cash_flows(as_of=as_of, day_count=day_count)

    def terms(self, market: Market) -> Terms:
        hazard, recovery = market.observe("hazard"), market.observe("recovery")
        last = np.maximum(self.bond._redemption_time, self.benchmark._redemption_time)
        terms = Terms(market, last, scale=self.bond.face)
        riskless = add_bond_layer(self.benchmark, terms)
        risky = add_bond_layer(
            self.bond, terms, finish=lambda layer: self.bond._add_default_risk(layer, market)
        )
        terms.as_underlying()

        def subtract_coupon(value: Layer, bond: Bond) -> Formula:
            return value - (bond._compute_due(self.expiry) - bond._compute_accrued(self.expiry))

        put = terms.layer(spread=hazard)
        gain = subtract_coupon(riskless, self.benchmark) * self.strike - subtract_coupon(
            risky, self.bond
        )
        put.set(as_formula(self.expiry), maximum(gain, 0.0))
        put.earn(hazard * (riskless * self.strike - recovery * risky))
        return terms
