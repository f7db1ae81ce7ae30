from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdprice.protocol._formula import Value
from fdprice.protocol._problem import Request, TradeInterface

_Floats = NDArray[np.float64]
_Flatten = Callable[[_Floats], _Floats]
# Rows of the value, theta, the gradient, the Hessian and the other Greeks, and then of the error of
# each; rows of steps, node-steps, two counts of iterations and each axis's nodes; whether
# converged; the scheme.
_ResultArrays = tuple[_Floats, NDArray[np.int64], NDArray[np.bool_], str]
# The same with an entry in place of each row.
_ResultTuples = tuple[Sequence[Any], tuple[Any, ...], Any, str]
_Slice = tuple[float, list[_Floats], _Floats]
_Solved = tuple[_ResultArrays, list[_Slice], list[tuple[float, float, float]]]

# The time, and the levels, rates, values, branches and probabilities, node by node.
_TreeSlice = tuple[float, _Floats, _Floats, _Floats, NDArray[np.int32], _Floats]

# The minimum theta; whether theta is needed; whether parabolic; whether it takes three factors; the
# stages of two successive steps; the splitting.
_Scheme = tuple[
    float | None,
    bool,
    bool,
    bool,
    list[list[tuple[float, float, float, float, str, float]]],
    tuple[float, float, float, bool] | None,
]

def list_scheme_names() -> list[str]: ...
def describe_scheme(name: str, theta: float | None, factors: int) -> _Scheme: ...

MAX_FILE_BYTES: int

class FormChangedError(ValueError): ...

class Trade:
    def __init__(self, request: Request, interface: TradeInterface, flatten: _Flatten) -> None: ...
    @staticmethod
    def compile_batch(request: Request, rows: int, flatten: _Flatten, /) -> Trade: ...
    @staticmethod
    def from_json(text: bytes) -> Trade: ...
    def to_json(self) -> str: ...
    # The fields of each name, the inputs' values, their columns, the shape, the Greeks, the
    # transform, whether it is frozen, and whether its grid is fixed.
    def describe(
        self,
    ) -> tuple[
        list[tuple[Any, ...]],
        list[float],
        dict[int, _Floats],
        tuple[int, ...],
        list[str],
        str,
        bool,
        bool,
    ]: ...
    def price(
        self, values: list[float], columns: list[tuple[int, _Floats]], rows: int, threads: int
    ) -> _ResultArrays: ...
    def price_scalars(self, scalars: tuple[object, ...], threads: int) -> _ResultTuples | None: ...

def price_trades(trades: list[Trade], threads: int) -> list[_ResultArrays]: ...

# Returns the cache key and the floats of a single trade: see cpp/bindings/trade_key.cpp.
def split_trade(
    contract: object, model: object, tol: object, record_class: type, /
) -> tuple[tuple[object, ...], tuple[float, ...]] | None: ...

# See cpp/bindings/implied.cpp. Returns the volatilities, whether each converged, and for each row
# that has none: the row, its `Outcome`, and the bound and the volatility of that outcome.
def find_vols(
    rows: int,
    quote: tuple[float | _Floats, ...],
    guess: tuple[float | _Floats, ...],
    price: Callable[[NDArray[np.intp], _Floats, _Floats], tuple[float | _Floats, float | _Floats]],
) -> tuple[_Floats, NDArray[np.bool_], list[tuple[int, int, float, float]]]: ...
def solve(request: Request, flatten: _Flatten) -> _Solved: ...
def price_on_tree(
    method: object, request: Request, rows: int, flatten: _Flatten
) -> _ResultArrays: ...
def inspect_tree(method: object, request: Request) -> list[_TreeSlice]: ...
def discretise(
    request: Request, time: float
) -> tuple[list[_Floats], list[tuple[NDArray[np.int32], NDArray[np.int32], _Floats]]]: ...
def price_forward(
    request: Request, rows: int, flatten: _Flatten, for_fitting: bool
) -> tuple[_ResultArrays, NDArray[np.uint64]]: ...
def compute_state_prices(
    request: Request, times: list[float]
) -> list[tuple[list[_Floats], _Floats, float]]: ...
def fit_leverage(
    request: Request, local_vol: Value, times: list[float]
) -> tuple[_Floats, _Floats, _Floats]: ...
def find_arrays(request: Request) -> list[_Floats]: ...
def evaluate(formula: Value, time: float, expiry: float) -> float: ...
def instruction_set() -> str: ...

# These take columns of cells, as `fdprice._files` holds them.
_Offsets = NDArray[np.int32]

def split_rows(
    text: bytes, delimiter: str, skip_spaces: bool, is_final: bool, line: int
) -> tuple[bytes, _Offsets, _Offsets, NDArray[np.int64], int, int]: ...
def read_numbers(cells: object) -> tuple[_Floats, _Floats]: ...
def write_numbers(numbers: _Floats, digits: int, missing: str) -> tuple[bytes, _Offsets]: ...
def find_distinct_cells(cells: object) -> tuple[_Offsets, _Offsets]: ...
def find_cells_containing(cells: object, characters: bytes) -> NDArray[np.bool_]: ...
def join_cells(columns: list[object], after: list[str]) -> bytes: ...

# Each row of `steps` is a length, a growth and the cash paid: see cpp/src/pricing/fitting.
def advance_dupire(
    strikes: _Floats, steps: _Floats, spots: _Floats, vols: _Floats, time_values: _Floats
) -> None: ...

class AmericanChainSolver:
    def __init__(self, spots: _Floats, times: _Floats, vols: _Floats, /) -> None: ...
    def price(
        self, nodes: _Floats, levels: _Floats, sign: float, strikes: _Floats, /
    ) -> tuple[_Floats, _Floats]: ...

class NormalEquations:
    def __init__(self, strikes: _Floats, drop_tolerance: float, /) -> None: ...
    def add(
        self,
        steps: _Floats,
        spots: _Floats,
        vols: _Floats,
        slopes: _Floats,
        first: NDArray[np.intp],
        weights: _Floats,
        stiffness: _Floats,
        /,
    ) -> None: ...
    def solve(
        self, residuals: _Floats, gradient: _Floats, penalty: float, damping: float, /
    ) -> tuple[_Floats, _Floats]: ...
