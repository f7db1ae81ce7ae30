"""Prices a batch of trades under each of a list of shifts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdprice._engine._arguments import has_user_code
from fdprice._engine._greeks import check_tol
from fdprice._engine._pricing import compute_default_tol
from fdprice._engine._problems import build_market
from fdprice._engine._shifts import find_spot_path, get_argument, scale_spot, shift_model
from fdprice._inputs import _checks
from fdprice._inputs._batch import Batch, Rows
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dates import DAY_COUNTS
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._record import convert_trade
from fdprice._results._result import Flag, Result
from fdprice._workflows._ladder import price_spots
from fdprice._workflows._portfolio._batch_pricer import BatchPricer
from fdprice._workflows._portfolio._dispatch import Outcome
from fdprice._workflows._portfolio._rolling import RolledContract, roll_model
from fdprice.protocol import Contract, Model

SHIFT_FIELDS = ("spot", "vol", "rate", "days")
_MAX_DAYS = 36_525
# A shift of this magnitude or more is more likely to be a percentage than a fraction.
_MAX_LIKELY_SHIFT = 1.0
# The spots share one solve if they would otherwise take more than this many node-steps together.
# Below it, a SIMD lane for each spot is faster than the set-up of a shared solve.
_MIN_SHARED_NODE_STEPS = 5e6
_MIN_SHARED_SPOTS = 8


@set_public_module
@dataclass(frozen=True, slots=True)
class Shift:
    """A move of every underlying's market. The market moves at once, and then `days` pass.

    Args:
        spot: A fraction of each spot: -0.1 for a fall of 10%.
        vol: The parallel shift that defines vega, as a fraction a year: 0.01 for one point.
        rate: The one that defines rho, as a fraction a year: 0.0001 for one basis point.
        days: Calendar days. The spot stays fixed, and curves roll along their forwards.
    """

    spot: float = 0
    vol: float = 0
    rate: float = 0
    days: int = 0

    def __post_init__(self) -> None:
        for name in ("spot", "vol", "rate"):
            object.__setattr__(self, name, _checks.check_scalar(name, getattr(self, name)))
        object.__setattr__(self, "days", _checks.check_integer("days", self.days, 0, _MAX_DAYS))
        rule = "a fraction above -1, such as -0.1 for a fall of 10%"
        _checks.check_condition("spot", self.spot, self.spot > -1, rule)
        for name in ("spot", "vol", "rate"):
            _checks.warn_if_percentage(name, getattr(self, name), _MAX_LIKELY_SHIFT)


class ScenarioValues(NamedTuple):
    """The P&L of one contract of each trade, and its error, shaped (shift, trade)."""

    pnl: Floats
    error: Floats
    converged: Flag


class _Variant(NamedTuple):
    """A trade under the shifts at `indexes`, which differ only in `factors` of the spot."""

    indexes: Rows
    factors: Number
    contract: Contract
    model: Model

    def build_trade(self) -> tuple[Contract, Model]:
        is_unchanged = np.ndim(self.factors) == 0 and self.factors == 1
        return self.contract, self.model if is_unchanged else scale_spot(self.model, self.factors)


@dataclass(frozen=True)
class ScenarioPricer:
    """Has the arguments of `price` in `pricer`, and `day_count` in case that has no calendar."""

    pricer: BatchPricer
    shifts: tuple[Shift, ...]
    day_count: str

    @cached_property
    def _groups(self) -> dict[Shift, Rows]:
        """The indexes of the nonzero shifts, by their other parts than the spot."""
        groups: dict[Shift, list[int]] = {}
        for index, shift in enumerate(self.shifts):
            if shift != Shift():
                groups.setdefault(replace(shift, spot=0), []).append(index)
        return {shift: np.array(indexes) for shift, indexes in groups.items()}

    @cached_property
    def _factors(self) -> Floats:
        return np.array([1 + shift.spot for shift in self.shifts])

    def price_batches(self, batches: list[Batch]) -> list[Outcome[ScenarioValues]]:
        return [x for batch in batches for x in batch.run_isolating_errors(self._price_batch)]

    def _price_batch(self, batch: Batch) -> ScenarioValues:
        contract, model = convert_trade(batch.contract, batch.model, self.pricer.calendar)
        (base,) = self.pricer.price_together([(contract, model)])
        if isinstance(base, Exception):
            raise base
        contract = contract._fix_initial_levels(build_market(contract, model))
        variants = list(self._iter_variants(contract, model))
        shared = [x for x in variants if self._should_share_solve(base, x, len(batch))]
        separate = [x for x in variants if not any(x is other for other in shared)]

        shape = (len(self.shifts), len(batch))
        value, error = np.full(shape, base.value), np.zeros(shape)
        converged = np.full(shape, base.converged)
        results = self.pricer.price_together([each.build_trade() for each in separate])
        for (indexes, *_), result in zip(separate, results, strict=True):
            if isinstance(result, Exception):
                raise _add_shift(result, self.shifts[indexes[0]], len(indexes))
            value[indexes], error[indexes] = result.value, result.error + base.error
            converged[indexes] &= result.converged
        for variant in shared:
            values, errors, is_converged = self._price_on_shared_solve(variant)
            value[variant.indexes, 0], error[variant.indexes, 0] = values, errors + base.error
            converged[variant.indexes, 0] &= is_converged
        return ScenarioValues(value - base.value, error, converged.all(axis=0))

    def _iter_variants(self, contract: Contract, model: Model) -> Iterator[_Variant]:
        has_spot = bool(np.any(self._factors != 1)) and find_spot_path(model) is not None
        accepts_arrays = not has_user_code((contract, model))
        for shift, indexes in self._groups.items():
            trade = self._shift_trade(contract, model, shift)
            if not has_spot:
                if shift != Shift():
                    yield _Variant(indexes, 1.0, *trade)
            elif accepts_arrays:
                yield _Variant(indexes, self._factors[indexes, np.newaxis], *trade)
            else:
                yield from (_Variant(np.array([i]), self._factors[i], *trade) for i in indexes)

    def _shift_trade(
        self, contract: Contract, model: Model, shift: Shift
    ) -> tuple[Contract, Model]:
        """Applies the parts of `shift` other than the spot."""
        try:
            for greek, amount in (("vega", shift.vol), ("rho", shift.rate)):
                model = shift_model(model, greek, amount) if amount else model
        except ValueError as error:
            raise _add_shift(error, shift, 1) from error
        if not shift.days:
            return contract, model
        calendar = self.pricer.calendar
        years = shift.days / DAY_COUNTS[self.day_count]
        if calendar is not None:
            years = calendar.compute_time("days", calendar.today + timedelta(shift.days))
        return RolledContract(contract, years), roll_model(model, years)

    def _should_share_solve(self, base: Result, variant: _Variant, row_count: int) -> bool:
        """Raises for the rows of a batch that should, so that each of them is priced alone."""
        spot_count = np.size(variant.factors)
        if spot_count < _MIN_SHARED_SPOTS or self.pricer.method or base.transform != "none":
            return False
        if find_spot_path(variant.model) not in (("spot",), ("forward",)):
            return False
        is_cheap = np.less(base.node_steps, _MIN_SHARED_NODE_STEPS / spot_count)
        if row_count > 1:
            _checks.check_condition("node_steps", base.node_steps, is_cheap, "few, in a batch")
        return not is_cheap.all()

    def _price_on_shared_solve(self, variant: _Variant) -> tuple[Floats, Floats, Flag]:
        _, factors, contract, model = variant
        spot = get_argument(model, find_spot_path(model) or ())
        tol = check_tol(self.pricer.tol).get("value") or compute_default_tol(contract, model)
        spots = spot * np.ravel(factors)
        values, errors = price_spots(contract, model, spots, float(tol), self.pricer.threads)
        return values, errors, errors <= tol


def _add_shift(error: Exception, shift: Shift, spot_count: int) -> Exception:
    """`error`, naming `shift`, which stands for `spot_count` shifts that differ in the spot."""
    if type(error) not in (ValueError, TypeError):
        return error
    others = " or the same with another spot" * (spot_count > 1)
    named = type(error)(f"under {shift}{others}, {error}")
    named.__context__ = error  # which identifies the rows that failed
    return named
