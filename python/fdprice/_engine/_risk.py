"""The derivative of a price by every number of its model."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._engine import _arguments, _bumps, _run
from fdprice._engine._arguments import Path
from fdprice._engine._bumps import Predicate, Step
from fdprice._engine._pricing import check_method, check_trade, warn_if_unconverged
from fdprice._engine._problems import build_market, build_problem
from fdprice._engine._requests import (
    DEFAULT_METHOD,
    DEFAULT_TOLERANCE,
    Flatten,
    ProblemSetup,
    build_request,
    compute_batch_shape,
    resolve_thread_count,
)
from fdprice._engine._unpacking import build_result, unpack_batch
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats, Number
from fdprice._inputs._dates import ACTUAL_365, DateLike
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice._results._result import Result
from fdprice._results._risk import Buckets, Risk
from fdprice.protocol import Contract, Model
from fdprice.protocol._formula import INPUTS, depends_on
from fdprice.protocol._problem import Derivative, NamedInput, Problem
from fdprice.protocol._tracing import Trace, evaluate_constant

# The truncation error of a step is estimated at this multiple of `tol`: it hardly depends on the
# grid, and the coarse grids add little work.
_STEP_ERROR_TOL_FACTOR = 100
# That error is this many times the change from halving the step: exact for a one-sided difference,
# and 1.5 times too large for a central one.
_STEP_ERROR_FACTOR = 2
# The adjoint takes no step, but the core requires a positive one.
_NOMINAL_STEP = 1e-6
# An input that changes the form of the problem is repriced at `tol` divided by this.
_REPRICING_TOL_DIVISOR = 100
# Caps the node-steps of a repricing at this multiple of the price's. With several axes, the tighter
# tolerance could otherwise need thousands of times the work.
_REPRICING_WORK_FACTOR = 30
_MIN_REPRICING_WORK = 2e6


def risk(
    contract: Contract,
    model: Model,
    inputs: Iterable[str] | None = None,
    *,
    tol: ArrayLike | None = None,
    method: Method | None = None,
    threads: int | None = None,
    as_of: DateLike | None = None,
    day_count: str = ACTUAL_365,
) -> Risk:
    """The price, and its derivative by each pillar, table node, dividend and parameter.

    With one factor and no jumps, all come from one adjoint sweep. Otherwise each takes two solves.

    Args:
        contract: A contract, or a batch of them.
        model: A model, or a batch of them.
        inputs: The names of the model's arguments to take derivatives by. None means all.
        tol: The absolute error allowed in the price, in its currency, as for `price`.
        method: None, or a `FiniteDifference`.
        threads: The maximum thread count. None means one per available core.
        as_of: Today's date, which a contract or a model with dates needs.
        day_count: How dates become years, as for `price`.
    """
    contract, model = check_trade(contract, model, as_of, day_count)
    check_method(method)
    if method is not None and type(method) is not FiniteDifference:
        raise TypeError(f"method must be None or a FiniteDifference for risk, but is {method!r}")
    if contract._split_batch():
        raise ValueError("contract must be of one form for risk, but kind or exercise is mixed")
    value_tol = None if tol is None else _checks.check_positive("tol", tol)
    contract = contract._fix_initial_levels(build_market(contract, model))
    calculator = _RiskCalculator(
        contract, model, value_tol, method or DEFAULT_METHOD, resolve_thread_count(threads)
    )
    report = calculator.compute_risk(_select_paths(model, inputs))
    if report.converged is not True and not calculator.method._has_fixed_grid:
        warn_if_unconverged(report.result)
    return report


def _select_paths(model: Model, inputs: Iterable[str] | None) -> dict[str, Path]:
    """The paths that `inputs` selects. A nested model expands to its arguments ("rate.sigma")."""
    root = {"model": model}
    paths = list(_arguments.iter_numeric_paths(root))
    parents = {path[:-1] for path in paths}
    leaves = [path for path in paths if path not in parents]
    if inputs is not None:
        names = (inputs,) if isinstance(inputs, str) else inputs
        selected = [
            _arguments.find_path(x, root)
            for x in _checks.check_instances("inputs", names, str, "a name")
        ]
        leaves = [leaf for leaf in leaves if any(leaf[: len(path)] == path for path in selected)]
    return {".".join(path[1:]): path[1:] for path in leaves}


@dataclass(frozen=True)
class _RiskCalculator:
    contract: Contract
    model: Model
    tol: Number | None
    method: FiniteDifference
    threads: int

    def compute_risk(self, paths: Mapping[str, Path]) -> Risk:
        trace = Trace()
        arguments = {name: self._get_argument(path) for name, path in paths.items()}
        traced = {
            k: _arguments.trace_argument(k, x, trace, checked=False) for k, x in arguments.items()
        }
        changes = {paths[name]: value for name, (value, _) in traced.items()}
        market, problem = build_problem(
            self.contract, _arguments.replace_at_paths(self.model, changes, False)
        )
        setup, by_adjoint = ProblemSetup(market, problem), self._can_use_adjoint(problem)
        # The adjoint needs a step only to decide whether an input near a guard must be repriced.
        input_count = len(trace.values)
        stepped = _bumps.find_inputs_near_guards(trace) if by_adjoint else range(input_count)
        names = {paths[name]: inputs for name, (_, inputs) in traced.items()}
        frozen, repriced = self._choose_steps(names, stepped, problem, trace)
        derivatives = [
            Derivative(after + 1, before - after - 1, _NOMINAL_STEP, 0.0)
            for after, before in pairwise([-1, *sorted(stepped), input_count])
            if before > after + 1
        ] + _build_derivatives(frozen)

        result, slopes = self._solve_derivatives(setup._replace(derivatives=derivatives), trace)
        if frozen and not (by_adjoint or self.method._has_fixed_grid):
            slopes[1] += self._estimate_step_errors(setup, trace, frozen, slopes.shape[2:])
        if repriced:
            work = max(
                _REPRICING_WORK_FACTOR * float(np.max(result.node_steps)), _MIN_REPRICING_WORK
            )
            method = self.method.replace(max_work=min(work, self.method.max_work))
            calculator = replace(
                self, tol=self._get_tol(setup) / _REPRICING_TOL_DIVISOR, method=method
            )
            for index, (path, entry, step) in repriced.items():
                slopes[0, index], slopes[1, index] = calculator._differentiate_by_repricing(
                    path, entry, step
                )
        buckets = {
            name: Buckets.from_slopes(
                arguments[name], slopes[:, inputs.first : inputs.first + inputs.size]
            )
            for name, (_, inputs) in traced.items()
        }
        trade = self.contract, self.model
        result = _run.defer_fit_theta(result, *trade, self.tol, self.method, self.threads)
        return Risk(result, buckets)

    def _can_use_adjoint(self, problem: Problem) -> bool:
        """Whether the core is certain to differentiate `problem` by its adjoint sweep."""
        walls = (wall for layer in problem.terms.layers for wall in layer.walls)
        return (
            self.method is DEFAULT_METHOD
            and len(problem.dynamics.factors) == 1
            and not problem.dynamics.jumps
            and not any(state.extreme for state in problem.terms.states)
            and not any(depends_on(wall.level, INPUTS) for wall in walls)
        )

    def _get_tol(self, setup: ProblemSetup) -> Number:
        """The tolerance in the price's currency, or the default that the core applies."""
        if self.tol is not None:
            return self.tol
        transform = setup.market._transform
        unit = 1.0 if transform is None else transform.unit.value
        scale = _bumps.evaluate_today(setup.problem.terms.scale * unit, setup.problem)
        return DEFAULT_TOLERANCE * evaluate_constant(scale)

    def _solve_derivatives(self, setup: ProblemSetup, trace: Trace) -> tuple[Result, Floats]:
        """The price, and the derivatives and their errors, shaped (2, input, *batch)."""
        tols = {} if self.tol is None else {"value": self.tol}
        request, choice = build_request(setup, tols, (), self.method, self.threads, trace)
        shape = compute_batch_shape(
            request, {"contract": self.contract, "model": self.model, "tol": self.tol}
        )
        output = self.method._price_batch(request, math.prod(shape), Flatten(shape))

        # The derivatives are the last rows of the values, and likewise of the errors.
        halves = output[0].reshape(2, -1, output[0].shape[1])
        row = price_row_count = halves.shape[1] - sum(x.count for x in setup.derivatives)
        slopes = np.zeros((2, len(trace.values), *shape))
        for first, count, *_ in setup.derivatives:
            slopes[:, first : first + count] = halves[:, row : row + count].reshape(
                2, count, *shape
            )
            row += count
        price_rows = halves[:, :price_row_count].reshape(2 * price_row_count, halves.shape[2])
        price_output = (price_rows, *output[1:])
        return build_result(unpack_batch(price_output, shape), (), choice.transform), slopes

    def _estimate_step_errors(
        self, setup: ProblemSetup, trace: Trace, steps: Mapping[int, Step], shape: tuple[int, ...]
    ) -> Floats:
        """The truncation error of each input's difference, shaped (input, *batch)."""
        tol = self._get_tol(setup) * _STEP_ERROR_TOL_FACTOR
        coarse = replace(self, tol=np.broadcast_to(tol, shape).copy() if shape else float(tol))
        half_steps = {index: step.compute_half() for index, step in steps.items()}
        whole, halved = (
            coarse._solve_derivatives(setup._replace(derivatives=derivatives), trace)[1]
            for derivatives in map(_build_derivatives, (steps, half_steps))
        )
        errors: Floats = _STEP_ERROR_FACTOR * np.abs(whole[0] - halved[0])
        return errors

    def _get_argument(self, path: Path) -> Any:
        return _arguments.get_at_path({"model": self.model}, ("model", *path))

    def _shift_model(self, path: Path, entry: int, shift: Number, checked: bool = True) -> Model:
        value = self._get_argument(path)
        numbers = _arguments.flatten_argument(value).numbers
        numbers[entry] = numbers[entry] + shift
        shifted = _arguments.replace_numbers(value, iter(numbers).__next__, checked)
        model: Model = _arguments.replace_at_paths(self.model, {path: shifted}, checked)
        return model

    def _is_valid_shift(self, path: Path, entry: int, shift: Number) -> bool:
        try:
            self._shift_model(path, entry, shift)
        except ValueError:
            return False
        return True

    def _choose_steps(
        self,
        names: Mapping[Path, NamedInput],
        indexes: Collection[int],
        problem: Problem,
        trace: Trace,
    ) -> tuple[dict[int, Step], dict[int, tuple[Path, int, Step]]]:
        """Returns two mappings over `indexes`: steps on frozen grids, and steps for repricing."""
        if not indexes:
            return {}, {}
        spots = _bumps.find_spots(build_market(self.contract, self.model), problem.terms.expiry)
        barriers = _bumps.group_by_input(_bumps.find_barrier_conditions(problem))
        guards = _bumps.group_by_input(check.holds for check in trace.checks if check.guards_form)
        frozen, repriced = {}, {}
        for path, inputs in names.items():
            for entry, index in enumerate(range(inputs.first, inputs.first + inputs.size)):
                if index not in indexes:
                    continue
                value = trace.values[index]
                in_range: Predicate = functools.partial(self._is_valid_shift, path, entry)
                if inputs.least > -math.inf:  # avoids rebuilding a table for each entry
                    in_range = functools.partial(np.less_equal, inputs.least - value)
                size = _bumps.compute_frozen_size(value, spots)
                step = _bumps.fit_step(size, in_range)
                # An entry of a symmetric matrix cannot move alone, nor can a correlation with a
                # constant rate. Their models are bumped without the checks.
                is_movable = bool(np.all(step.up + step.down))
                keeps_barriers, keeps_guards = (
                    _bumps.build_invariance_check(conditions.get(index, ()), trace, index)
                    for conditions in (barriers, guards)
                )
                limits = [in_range] * is_movable + [keeps_barriers]
                if index in barriers or not is_movable:
                    step = _bumps.fit_step(size, *limits)
                guarded = _bumps.fit_step(size, *limits, keeps_guards) if index in guards else step
                if guarded.has_directions_of(step):
                    frozen[index] = guarded
                elif is_movable:
                    size = _bumps.compute_repricing_size(value, spots)
                    repriced[index] = path, entry, _bumps.fit_step(size, *limits)
        return frozen, repriced

    def _differentiate_by_repricing(
        self, path: Path, entry: int, step: Step
    ) -> tuple[Number, Number]:
        """The derivative and its error, from prices that each have their own grids."""

        def price_shifted(shift: Number) -> Result:
            model = self._shift_model(path, entry, shift)
            return _run.price_trade(self.contract, model, self.tol, self.method, (), self.threads)

        def compute_difference(step: Step) -> tuple[Number, Number]:
            up, down, width = price_shifted(step.up), price_shifted(-step.down), step.up + step.down
            return (up.value - down.value) / width, (up.error + down.error) / width

        (slope, error), (halved, _) = (
            compute_difference(step),
            compute_difference(step.compute_half()),
        )
        return slope, error + _STEP_ERROR_FACTOR * np.abs(slope - halved)


def _build_derivatives(steps: Mapping[int, Step]) -> list[Derivative]:
    return [Derivative(index, 1, *step) for index, step in steps.items()]
