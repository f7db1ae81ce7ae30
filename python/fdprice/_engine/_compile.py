"""Compiles a trade once, for repeated pricing with new input values."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fdprice import _core
from fdprice._engine import _arguments
from fdprice._engine._arguments import Path
from fdprice._engine._greeks import TolLike, add_fit_theta, check_tol, list_requested_greeks
from fdprice._engine._pricing import check_method, check_trade, warn_if_unconverged
from fdprice._engine._requests import (
    DEFAULT_METHOD,
    Flatten,
    build_problem_with_greeks,
    build_request,
    compute_batch_shape,
    resolve_thread_count,
)
from fdprice._engine._unpacking import build_result, unpack_batch
from fdprice._files._atomic import write_atomically
from fdprice._inputs import _checks, _frames
from fdprice._inputs._checks import Number
from fdprice._inputs._dated import convert_to_years
from fdprice._inputs._dates import ACTUAL_365, Calendar, DateLike, build_calendar
from fdprice._inputs._exports import set_public_module
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._results._result import Result
from fdprice.protocol import Contract, Model
from fdprice.protocol._problem import NamedInput, TradeInterface
from fdprice.protocol._tracing import Trace

# `Pricer.load` reads chunks of this size, and stops once it has exceeded the core's size limit.
_READ_CHUNK_BYTES = 1 << 20


def compile(
    contract: Contract,
    model: Model,
    inputs: Iterable[str],
    *,
    frozen: bool = False,
    tol: TolLike = None,
    method: Method | None = None,
    greeks: Iterable[str] = (),
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Pricer:
    """Compile a contract under a model, for pricing with new values of some of their arguments.

    Args:
        contract: A contract, or a batch of them.
        model: A model, or a batch of them.
        inputs: The names of the arguments that may change, such as "spot" or "strike". Where two
            have one name, give more of the path, as in "model.rate.sigma".
        frozen: Whether to reuse the grids of the compiled values, so that the price is smooth in
            the inputs. A result then does not converge if its inputs are far from those.
        tol: As for `price`, in the price's currency or by name.
        method: None, or a `FiniteDifference`.
        greeks: As for `price`.
        threads: The maximum thread count of a call. None means one per available core.
        as_of: Today's date, which a contract or a model with dates needs.
        day_count: How dates become years, as for `price`.
    """
    contract, model = check_trade(contract, model, as_of, day_count)
    recipe = _build_recipe(contract, model, inputs, tol, method, greeks)
    recipe = recipe._replace(greeks=add_fit_theta(recipe.greeks, model))
    threads = resolve_thread_count(threads)
    trade = recipe.compile_trade(_checks.check_bool("frozen", frozen), threads)
    root = {"contract": contract, "model": model}
    index = _frames.find_common_index(
        (name, _frames.find_series_index(x)) for name, x in root.items()
    )
    return Pricer(trade, threads, recipe, build_calendar(as_of, day_count), index)


def compile_for_fitting(
    contract: Contract,
    model: Model,
    inputs: Iterable[str],
    *,
    tol: TolLike = None,
    method: Method | None = None,
    threads: int | None = None,
) -> Pricer:
    """A frozen pricer of a trade in years, which saves the cost of theta's `FIT_THETA` term."""
    recipe, threads = (
        _build_recipe(contract, model, inputs, tol, method, ()),
        resolve_thread_count(threads),
    )
    return Pricer(recipe.compile_trade(True, threads), threads, recipe)


def _build_recipe(
    contract: Contract,
    model: Model,
    inputs: Iterable[str],
    tol: TolLike,
    method: Method | None,
    greeks: Iterable[str],
) -> _Recipe:
    check_method(method)
    if method is not None and type(method) is not FiniteDifference:
        raise TypeError(f"method must be None or a FiniteDifference to compile, but is {method!r}")
    if contract._split_batch():
        raise ValueError("contract must be of one form to compile, but kind or exercise is mixed")
    input_names = (inputs,) if isinstance(inputs, str) else inputs
    root = {"contract": contract, "model": model}
    paths = {
        name: _arguments.find_path(name, root)
        for name in _checks.check_instances("inputs", input_names, str, "a name")
    }
    _require_disjoint(paths)
    tols = check_tol(tol)
    names = list_requested_greeks(greeks, tols, model)
    return _Recipe(contract, model, paths, tols, method or DEFAULT_METHOD, names)


def _require_disjoint(paths: Mapping[str, Path]) -> None:
    for name, path in paths.items():
        for other, other_path in paths.items():
            if other != name and other_path[: len(path)] == path:
                raise ValueError(f"inputs must not overlap, but {other} is part of {name}")


class _Recipe(NamedTuple):
    """The arguments of `compile`, with dates in years. Stored pickles name this class."""

    contract: Contract
    model: Model
    paths: Mapping[str, Path]
    tols: Mapping[str, Number]
    method: Method
    greeks: Sequence[str]

    def with_inputs(self, inputs: Mapping[str, object]) -> _Recipe:
        contract, model = (
            _arguments.replace_at_paths(
                getattr(self, owner),
                {self.paths[k][1:]: x for k, x in inputs.items() if self.paths[k][0] == owner},
            )
            for owner in ("contract", "model")
        )
        return self._replace(contract=contract, model=model)

    def compile_trade(self, frozen: bool, threads: int) -> _core.Trade:
        root, trace = {"contract": self.contract, "model": self.model}, Trace()
        traced_arguments = {
            name: _arguments.trace_argument(
                name, _arguments.get_at_path(root, path), trace, checked=True
            )
            for name, path in self.paths.items()
        }
        traced = self.with_inputs({name: value for name, (value, _) in traced_arguments.items()})
        setup = build_problem_with_greeks(traced.contract, traced.model, self.greeks, trace)
        request, choice = build_request(setup, self.tols, self.greeks, self.method, threads, trace)
        if frozen and (pinned := sorted(trace.pinned & self.paths.keys())):
            raise ValueError(
                f"{pinned[0]} cannot be an input of a frozen pricer: the form of the trade depends "
                "on its value"
            )
        shape = compute_batch_shape(request, {**root, **self.tols})
        names = [_add_percentage_threshold(name, trace) for _, name in traced_arguments.values()]
        interface = TradeInterface(
            names, trace.checks, shape, self.greeks, choice.transform, frozen
        )
        return _core.Trade(request, interface, Flatten(shape))


def _add_percentage_threshold(name: NamedInput, trace: Trace) -> NamedInput:
    """A list gets a threshold only if all its entries have the same one."""
    indexes = range(name.first, name.first + name.size)
    thresholds = set(map(trace.percentage_thresholds.get, indexes))
    return name._replace(percentage_threshold=thresholds.pop()) if len(thresholds) == 1 else name


@set_public_module
class Pricer:
    """A compiled trade. Call it with new inputs, by name, for a `Result`.

    `compile` and `Pricer.load` make one. It is immutable and thread-safe.
    """

    def __init__(
        self,
        _trade: _core.Trade,
        _threads: int,
        _recipe: _Recipe | None = None,
        _calendar: Calendar | None = None,
        _index: Any = None,
    ) -> None:
        self._trade, self._threads, self._recipe = _trade, _threads, _recipe
        self._calendar, self._index = _calendar, _index
        description = _trade.describe()
        names, self._values, columns, self._shape = description[:4]
        self._greeks, self._transform, self._frozen, self._has_fixed_grid = description[4:]
        self._names = {fields[0]: NamedInput(*fields) for fields in names}
        self._columns = {i: column.reshape(self._shape) for i, column in columns.items()}
        self._scalars = {k: self._values[x.first] for k, x in self._names.items() if not x.is_list}
        self._thresholds = [
            (key, name.percentage_threshold)
            for key, name in self._names.items()
            if name.percentage_threshold is not None and not name.is_list
        ]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The keywords that a call accepts."""
        return tuple(self._names)

    def __call__(self, /, **inputs: Any) -> Result:
        """Price with these inputs. An omitted input has its compiled value.

        Args:
            inputs: Each in the units of the argument that it replaces: a number or an array of
                them, or a curve, a table or a list with the compiled pillars.
        """
        try:
            row = self._trade.price_scalars(tuple((self._scalars | inputs).values()), self._threads)
            if row:  # every input is a float
                for name, threshold in self._thresholds:
                    if name in inputs and abs(inputs[name]) > threshold:
                        _checks.warn_if_percentage(name, inputs[name], threshold)
                result = build_result(row, self._greeks, self._transform)
            else:
                index = self._get_common_index(inputs)
                result = self._price_batch(inputs)._with_index(index)
        except _core.FormChangedError as change:
            if self._recipe is None or self._frozen:
                raise ValueError(*change.args) from None
            recipe = self._recipe.with_inputs(
                {k: self._convert_dates(k, x) for k, x in inputs.items()}
            )
            result = Pricer(recipe.compile_trade(False, self._threads), self._threads)._price_batch(
                {}
            )
            result = result._with_index(self._get_common_index(inputs))
        if result.converged is not True and not self._has_fixed_grid:
            warn_if_unconverged(result, frozen=self._frozen)
        return result

    def _get_common_index(self, inputs: Mapping[str, Any]) -> Any:
        """The compiled batch's index applies unless the inputs replace every one of its arrays."""
        indexes = [(name, _frames.find_series_index(value, name)) for name, value in inputs.items()]
        if self._index is None:
            return _frames.find_common_index(indexes)
        replaced = {self._names[name].first for name in inputs if name in self._scalars}
        if self._recipe is not None and self._columns.keys() <= replaced:
            arrays = collect_array_shapes("contract", self._recipe.contract)
            arrays |= collect_array_shapes("model", self._recipe.model)
            if len(arrays) == len(self._columns) and any(x is not None for _, x in indexes):
                return _frames.find_common_index(indexes)
        return _frames.find_common_index([("the compiled trade", self._index), *indexes])

    def _convert_dates(self, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple) and self._names[name].is_list:
            return tuple(self._convert_dates(name, entry) for entry in value)
        return convert_to_years(name, value, self._calendar)

    def _flatten_input(self, name: str, value: Any) -> list[Number]:
        input_range = self._names[_checks.check_choice("a pricer's input", name, self._names)]
        if not input_range.is_list:
            return [_checks.check_number(name, _frames.normalize_argument(name, value))]
        numbers, pillars = _arguments.flatten_argument(
            _convert_to_floats(name, self._convert_dates(name, value))
        )
        if len(numbers) != input_range.size or not np.array_equal(pillars, input_range.pillars):
            raise ValueError(
                f"{name} must be of the kind, the size and the pillars that it was compiled with, "
                f"but is {value!r}"
            )
        return numbers

    def _price_batch(self, inputs: Mapping[str, Any]) -> Result:
        values, columns = list(self._values), dict(self._columns)
        shapes = {"the compiled batch": self._shape}
        for name, value in inputs.items():
            numbers = self._flatten_input(name, value)
            threshold = self._names[name].percentage_threshold
            for index, number in enumerate(numbers, self._names[name].first):
                if threshold is not None and not isinstance(value, Record):  # which has warned
                    _checks.warn_if_percentage(name, number, threshold)
                if isinstance(number, float):
                    values[index] = number
                    columns.pop(index, None)
                else:
                    columns[index], shapes[name] = number, number.shape
        shape = _checks.broadcast_shapes(shapes)
        if self._frozen and shape[len(shape) - len(self._shape) :] != self._shape:
            raise ValueError(
                f"a frozen batch's inputs must end in its shape, {self._shape}, but have {shape}"
            )
        flatten = Flatten(shape)
        flat = [(index, flatten(column)) for index, column in columns.items()]
        output = self._trade.price(values, flat, math.prod(shape), self._threads)
        return build_result(unpack_batch(output, shape), self._greeks, self._transform)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the pricer as JSON, for `Pricer.load` or for C++.

        Args:
            path: The file to write. It is unchanged if the write fails, or if the pricer calls a
                Python function and so cannot be saved.
        """
        text = self._trade.to_json()
        with write_atomically(path) as file:
            file.write(text.encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Pricer:
        """Read a file that `save` wrote. The file contains only data, and no code is executed.

        Args:
            path: The file to read.
            threads: The maximum thread count of a call. None means one per available core.
        """
        with open(path, "rb") as file:
            chunks = iter(lambda: file.read(_READ_CHUNK_BYTES), b"")
            text = b"".join(islice(chunks, _core.MAX_FILE_BYTES // _READ_CHUNK_BYTES + 1))
        return _from_json(text, resolve_thread_count(threads))

    def __getstate__(self) -> tuple[Any, ...]:
        recipe = self._recipe and tuple(self._recipe)
        return self._trade.to_json().encode(), self._threads, recipe, self._calendar, self._index

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        text, threads, recipe, calendar, index = state
        trade = _core.Trade.from_json(text)
        Pricer.__init__(self, trade, threads, recipe and _Recipe(*recipe), calendar, index)

    def __repr__(self) -> str:
        return f"<{'frozen ' * self._frozen}Pricer of {', '.join(self._names) or 'no inputs'}>"


def _from_json(text: bytes, *others: Any) -> Pricer:
    """`others` are the further arguments of `Pricer`. Stored pickles name this function."""
    return Pricer(_core.Trade.from_json(text), *others)


def _convert_to_floats(name: str, value: Any) -> Any:
    """`value` with its numbers validated and converted to floats, as a constructor stores them."""
    if isinstance(value, Record | Model | Contract):
        return value
    if isinstance(value, tuple | np.ndarray):
        entries = value if isinstance(value, tuple) else np.atleast_1d(value)
        return tuple(
            _convert_to_floats(name, x)
            if isinstance(x, Record | tuple)
            else _checks.check_number(name, x)
            for x in entries
        )
    return _checks.check_number(name, value)
