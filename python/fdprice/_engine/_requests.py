"""Builds the core's `Request` from a contract, a model and the options of a call."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdprice import _core
from fdprice._engine._arguments import has_user_code
from fdprice._engine._cores import count_available_cores
from fdprice._engine._greeks import (
    FIT_THETA,
    FREE_GREEKS,
    UntraceableError,
    add_shift_inputs,
    get_bump,
)
from fdprice._engine._problems import TransformChoice, build_problem, choose_transform
from fdprice._inputs import _checks
from fdprice._inputs._checks import Floats
from fdprice._inputs._shapes import collect_array_shapes
from fdprice._methods._finite_difference import FiniteDifference, Method
from fdprice.protocol import Contract, Market, Model
from fdprice.protocol._formula import Value
from fdprice.protocol._problem import (
    Derivative,
    Problem,
    Request,
    Sensitivity,
    is_declared_nonnegative,
)
from fdprice.protocol._today import resolve_initial_observations
from fdprice.protocol._tracing import Trace

DEFAULT_TOLERANCE = 1e-5  # a fraction of the terms' scale, equal to the core's default
DEFAULT_METHOD = FiniteDifference()
_MAX_THREADS = 1024


def resolve_thread_count(threads: int | None) -> int:
    if type(threads) is int and 1 <= threads <= _MAX_THREADS:
        return threads
    if threads is None:
        return count_available_cores()
    return _checks.check_integer("threads", threads, 1, _MAX_THREADS)


class ProblemSetup(NamedTuple):
    """A problem, with its Greeks as `derivatives` by inputs or as bumped `sensitivities`."""

    market: Market
    problem: Problem
    derivatives: Sequence[Derivative] = ()
    sensitivities: Sequence[Sensitivity] = ()


@contextlib.contextmanager
def suppress_untraceable(contract: Contract, model: Model) -> Iterator[None]:
    """Exits the block if the trade cannot be traced, so that the caller builds it from numbers.

    User code that needs a real number may fail on a traced one with any of several errors. If the
    error has another cause, the untraced build raises it again. Built-in code's errors propagate.
    """
    try:
        yield
    except UntraceableError:
        pass
    except TypeError, AttributeError, ValueError:
        if not has_user_code((contract, model)):
            raise


def build_problem_with_greeks(
    contract: Contract, model: Model, greeks: Sequence[str], trace: Trace | None
) -> ProblemSetup:
    """Builds the problem with each of `greeks` as a derivative by a new input of `trace`.

    If `trace` is None, or a bump cannot be traced or changes the problem's form, the Greeks are
    differences between the problems of bumped models instead.
    """
    bumps = {name: get_bump(model, name) for name in greeks}
    if bumps and trace is not None:
        check_count = len(trace.checks)
        with suppress_untraceable(contract, model):
            shifted, derivatives = add_shift_inputs(model, bumps, trace)
            setup = ProblemSetup(*build_problem(contract, shifted), derivatives)
            if all(trace.check_guards(each.first, (each.up, -each.down)) for each in derivatives):
                return setup
        del trace.checks[check_count:]
    market, problem = build_problem(contract, model)
    sensitivities = [
        Sensitivity(build_problem(contract, up)[1], build_problem(contract, down)[1], width)
        for up, down, width in bumps.values()
    ]
    return ProblemSetup(market, problem, (), sensitivities)


def build_request(
    setup: ProblemSetup,
    tols: Mapping[str, Value],
    greeks: Sequence[str],
    method: Method,
    threads: int,
    trace: Trace | None,
    solution: bool = False,
) -> tuple[Request, TransformChoice]:
    """Returns the request, in transformed coordinates if that is cheaper, and the transform."""
    market, problem, derivatives, sensitivities = setup
    if not solution:  # a solution applies today's observations at every node
        problem = resolve_initial_observations(problem)
        sensitivities = [
            Sensitivity(resolve_initial_observations(up), resolve_initial_observations(down), width)
            for up, down, width in sensitivities
        ]
    choice = choose_transform(problem, method._select_transform(solution))
    outer = () if market._transform is None else (market._transform,)
    tol = tols.get("value")
    if tol is not None and market._transform is not None:
        tol = tol / market._transform.unit.value
    if FIT_THETA in greeks and "theta" in tols:  # the errors of the two terms add
        tols = {**tols, **dict.fromkeys(("theta", FIT_THETA), tols["theta"] / 2)}
    has_greek_tols = len(tols) > ("value" in tols)
    greek_tols = [tols.get(name) for name in (*FREE_GREEKS, *greeks)] if has_greek_tols else []

    request = None
    for part in reversed(choice.parts):
        part_tol = tol
        if part.tol_fraction != 1:
            part_tol = part.tol_fraction * (
                DEFAULT_TOLERANCE * problem.terms.scale if tol is None else tol
            )
        request = Request(
            part.transform_problem(problem),
            [
                Sensitivity(part.transform_problem(up), part.transform_problem(down), x)
                for up, down, x in sensitivities
            ],
            part_tol,
            method
            if isinstance(method, FiniteDifference) and method is not DEFAULT_METHOD
            else None,
            threads,
            trace.values if trace is not None else (),
            derivatives,
            [None if each is None else each * part.tol_fraction for each in greek_tols],
            (*part.transforms, *outer),
            request,
            choice.nonnegative or is_declared_nonnegative(problem.terms),
        )
    assert request is not None
    return request, choice


def compute_batch_shape(request: Request, named_arguments: Mapping[str, object]) -> tuple[int, ...]:
    """The broadcast shape of the arrays in `request`. Errors use the keys of `named_arguments`."""
    arrays = _core.find_arrays(request)
    if not arrays and not request.transforms:
        return ()
    shapes = {
        key: shape
        for name, x in named_arguments.items()
        for key, shape in collect_array_shapes(name, x).items()
    }
    _checks.broadcast_shapes(shapes)
    return _checks.broadcast_shapes(
        {**shapes, **{f"array {i}": a.shape for i, a in enumerate(arrays)}}
    )


class Flatten:
    """Broadcasts an array to the batch's shape, for the core to read in row-major order."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape

    def __call__(self, array: Floats) -> Floats:
        return array if array.shape == self._shape else np.broadcast_to(array, self._shape).ravel()
