"""The base class of every contract, model and method that users construct."""

import functools
import inspect
from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any, ClassVar, Self

from fdprice._inputs import _frames
from fdprice._inputs._dated import Dated, contains_dates, convert_to_years, has_time_of_day
from fdprice._inputs._dates import Calendar
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._indexes import check_trade_indexes
from fdprice._inputs._shapes import SCALAR_TYPES

_NON_TEXT_TYPES = SCALAR_TYPES - {str}  # a string may be an ISO date


def convert_trade[C, M](contract: C, model: M, calendar: Calendar | None) -> tuple[C, M]:
    """Checks that a contract and a model pair up, and turns their dates into years."""
    check_trade_indexes(contract, model)
    has_dates = getattr(contract, "_has_dates", False) or getattr(model, "_has_dates", False)
    if calendar is None and not has_dates:
        return contract, model
    if calendar and isinstance(calendar.as_of, datetime) and has_time_of_day(contract):
        calendar = calendar.copy_with(has_timed_contract=True)
    return convert_to_years("contract", contract, calendar), convert_to_years(
        "model", model, calendar
    )


def _can_skip_conversion(values: Collection[object]) -> bool:
    """Whether `values` is known to contain neither dates nor Series."""
    if _NON_TEXT_TYPES.issuperset(map(type, values)):
        return True
    for value in values:
        if not isinstance(value, Record) or value._has_dates or value._series_index is not None:
            return False
    return True


def _wrap_constructor(init: Callable[..., None]) -> Callable[..., None]:
    """Wraps `init`, which takes only years and arrays, to accept dates and Series."""
    signature = inspect.signature(init)
    positional = list(signature.parameters)[1:]

    def convert_and_initialize(self: Record, given: dict[str, Any]) -> None:
        indexes = {}
        dated = False
        for name, value in given.items():
            if type(value) in _NON_TEXT_TYPES or (
                type(value) in (list, tuple) and _can_skip_conversion(value)
            ):
                continue
            if name in self._mapping_fields:
                continue
            if (index := _frames.find_series_index(value, name)) is not None:
                indexes[name] = index
            if not isinstance(value, Record):
                given[name] = value = _frames.normalize_argument(name, value)
            dated = dated or contains_dates(value)
        if dated:
            self._set_dated_fields(init, given)
        else:
            init(self, **given)
        if indexes:
            self._set_indexes(indexes)

    @functools.wraps(init)
    def initialize_record(self: Record, /, *args: Any, **named: Any) -> None:
        values = (*args, *named.values()) if named else args
        if SCALAR_TYPES.issuperset(map(type, values)):
            try:
                return init(self, *args, **named)
            except TypeError:  # looking for dates in text first would slow every call
                if not any(map(_frames.is_iso_date, values)):
                    raise
        given = dict(zip(positional, args, strict=False), **named)
        if len(given) < len(values) or len(args) > init.__code__.co_argcount - 1:
            signature.bind(self, *args, **named)  # raises TypeError for the invalid call
        return convert_and_initialize(self, given)

    return initialize_record


class Record(Dated):
    """A subclass validates its arguments in `__init__`, and passes them to `_set_fields`.

    `__init__` receives only years and arrays: `_wrap_constructor` handles dates and Series.
    """

    _converts_dates: ClassVar[bool] = True
    """False for a class whose dates are not converted to years, such as `Schedule`."""
    _levels_field: ClassVar[str | None] = None
    """For a curve or table: the argument that holds its values, which may be traced inputs."""
    _added_fields: ClassVar[tuple[str, ...]] = ()
    """Arguments that version 1 of saved pricers lacks. At its default, each is left out of the
    layout of a compiled input, so that those pricers still accept the record."""

    _mapping_fields: ClassVar[tuple[str, ...]] = ()
    """Arguments that map dates to values. A Series given for one is a mapping, and not a batch."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        set_public_module(cls)
        if "__init__" in vars(cls) and cls._converts_dates:
            cls.__init__ = _wrap_constructor(cls.__init__)  # type: ignore[method-assign]

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked as a new one is.

        Args:
            changes: The new arguments, by name, in the units that the class takes.
        """
        return self._copy_indexes_to(type(self)(**{**self._get_arguments(), **changes}), changes)

    def __replace__(self, /, **changes: Any) -> Self:
        return self.replace(**changes)
