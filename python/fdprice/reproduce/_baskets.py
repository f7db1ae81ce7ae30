"""Tables 4.6, 4.7 and 5.1 of Tavella and Randall (2000): baskets, by unsplit Crank-Nicolson."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import fdprice as fd
from fdprice import protocol
from fdprice.reproduce._printed import Claim, PublishedTable, Row, build_row, extrapolate_limit
from fdprice.transforms import Axis

_CORRELATIONS = [[1, -0.65, 0.25], [-0.65, 1, 0.5], [0.25, 0.5, 1]]
_MARKETS = {
    2: fd.MultiAsset([100] * 2, 0.045, [0.25, 0.35], -0.65, [0.05, 0.07]),
    3: fd.MultiAsset([100] * 3, 0.045, [0.25, 0.35, 0.2], _CORRELATIONS, [0.05, 0.07, 0.04]),
}
_WEIGHTS = {2: [0.58, 0.42], 3: [0.38, 0.22, 0.4]}
_NEAR_ORIGIN = 1e-12  # where both volatilities vanish, and the correlation means nothing
_UPPERS = (300, 400, 300)
_TOLS = {2: 2e-5, 3: 3e-4}

# By the cells along each axis and the steps, and then the extrapolated value.
_Run = tuple[dict[tuple[int, int], float], float]
_CONVERGENCE: dict[int, _Run] = {
    2: ({(25, 5): 4.6189, (50, 10): 4.4299, (100, 20): 4.3733, (200, 40): 4.3585}, 4.3535),
    3: ({(20, 10): 5.5337, (30, 15): 5.5012, (40, 20): 5.4903, (50, 25): 5.4850}, 5.4758),
}
_NATIVE: _Run = {(50, 25): 4.6886, (100, 50): 4.6356, (150, 75): 4.6253, (200, 100): 4.6216}, 4.6170
_ROTATED: _Run = (
    {(50, 25): 4.6377, (100, 50): 4.6291, (150, 75): 4.6229, (200, 100): 4.6203},
    4.6181,
)

# The book's 1e-7, in our norms, would leave the solvers' values apart in the second decimal.
_RESIDUAL = 1e-9
_SOLVERS = {
    "SOR": fd.LinearSolver("sor", tol=_RESIDUAL),
    "CG": fd.LinearSolver("cg", preconditioner="none", tol=_RESIDUAL, max_iterations=500),
    "BCGST": fd.LinearSolver("bicgstab", preconditioner="none", tol=_RESIDUAL),
    "BCGST-ILU": fd.LinearSolver("bicgstab", tol=_RESIDUAL),
    "QMR": fd.LinearSolver("qmr", preconditioner="none", tol=_RESIDUAL),
}
# For each of those, the relative time and the iterations a step: of the solver, and then of PSOR.
_PERFORMANCE = {
    (2, "european"): [
        (1.0, "127.2"),
        (math.nan, "diverges"),
        (0.38, "22.7"),
        (0.18, "5.0"),
        (0.80, "36.9"),
    ],
    (2, "american"): [
        (0.43, "50.6"),
        (0.26, "5.2/24.6"),
        (0.26, "2.7/25.0"),
        (0.36, "2.0/33.8"),
        (0.34, "5.1/25.2"),
    ],
    (3, "european"): [
        (1.0, "43.2"),
        (math.nan, "diverges"),
        (0.68, "14.5"),
        (0.25, "3.0"),
        (2.34, "11.7"),
    ],
    (3, "american"): [
        (0.63, "25.4"),
        (0.40, "3.6/12.1"),
        (0.40, "2.2/11.8"),
        (0.62, "2.0/15.0"),
        (0.87, "3.5/11.8"),
    ],
}


def _build_uniform_grid(uppers: Sequence[float], cells: int, steps: int) -> fd.FiniteDifference:
    axes = [Axis("linear", lower=0, upper=upper, concentrations=[], pins=[]) for upper in uppers]
    return fd.FiniteDifference(
        cells + 1,
        steps,
        "crank_nicolson",
        rannacher_steps=0,
        payoff="averaged",
        upwind=False,
        axes=axes,
    )


def _iter_refinement_rows(
    call: fd.Basket,
    model: fd.Model,
    run: _Run,
    method: Callable[[int, int], fd.FiniteDifference],
    converged: float,
) -> Iterator[Row]:
    grids, limit = run
    values = {}
    for (cells, steps), printed in grids.items():
        result = fd.price(call, model, method=method(cells, steps))
        values[cells] = result.value
        size = " x ".join(str(nodes - 1) for nodes in result.nodes)
        yield {"grid": f"{size}, {steps} steps"} | build_row(printed, result.value, converged)
    *_, coarse, fine = values
    ours = extrapolate_limit(values[coarse], values[fine], (fine / coarse) ** 2)
    yield {"grid": "extrapolated"} | build_row(limit, ours, converged)


def _iter_convergence_rows() -> Iterator[Row]:
    for assets, run in _CONVERGENCE.items():
        trade = fd.Basket("call", 100, 1, _WEIGHTS[assets]), _MARKETS[assets]
        converged = float(fd.price(*trade, tol=_TOLS[assets]).value)
        grid = functools.partial(_build_uniform_grid, _UPPERS[:assets])
        for row in _iter_refinement_rows(*trade, run, grid, converged):
            yield {"assets": assets} | row


class _Rotated(fd.Model):
    """Equations 5.47-5.51: the factors are the sum and the difference of two spots of 50."""

    def dynamics(self) -> protocol.Dynamics:
        total, difference = protocol.level(0), protocol.level(1)
        first, second = (total - difference) / 2, (total + difference) / 2
        a, b = 0.25 * first, 0.35 * second
        across = protocol.sqrt(a * a + b * b - 1.3 * a * b)
        along = protocol.sqrt(a * a + b * b + 1.3 * a * b)
        carries = (0.045 - 0.05) * first, (0.045 - 0.07) * second
        return protocol.Dynamics(
            [
                protocol.Factor(100, carries[1] + carries[0], across),
                protocol.Factor(0, carries[1] - carries[0], along),
            ],
            0.045,
            correlations=[(b * b - a * a) / protocol.maximum(across * along, _NEAR_ORIGIN)],
            observables={"spot_0": first, "spot_1": second},
        )


def _build_rotated_grid(cells: int, steps: int) -> fd.FiniteDifference:
    grid = _build_uniform_grid((500, 250), cells, steps)
    total, difference = grid.axes
    return grid.replace(
        nodes=[cells + 1, cells // 5 + 1], axes=[total, difference.replace(lower=-250)]
    )


def _iter_rotation_rows() -> Iterator[Row]:
    call, market = fd.Basket("call", 100, 1, [1, 1]), _MARKETS[2].replace(spots=[50, 50])
    converged = float(fd.price(call, market, tol=_TOLS[2]).value)
    native = functools.partial(_build_uniform_grid, (150, 200))
    for row in _iter_refinement_rows(call, market, _NATIVE, native, converged):
        yield {"coordinates": "spots"} | row
    for row in _iter_refinement_rows(call, _Rotated(), _ROTATED, _build_rotated_grid, converged):
        yield {"coordinates": "rotated"} | row


def _time_solver(call: fd.Basket, method: fd.FiniteDifference) -> tuple[float, str, float]:
    """Return the CPU time, the iterations per step, and the value."""
    start = time.thread_time()
    try:
        result = fd.price(call, _MARKETS[len(call.weights)], method=method, threads=1)
    except RuntimeError:
        return math.nan, "diverges", math.nan
    counts = [
        count / result.steps for count in (result.iterations, result.psor_iterations) if count
    ]
    seconds = time.thread_time() - start
    return seconds, "/".join(f"{count:.1f}" for count in counts), float(result.value)


def _iter_solver_rows() -> Iterator[Row]:
    unit: dict[int, float] = {}  # the time of SOR on the European call
    for (assets, exercise), printed in _PERFORMANCE.items():
        call = fd.Basket("call", 100, 1, _WEIGHTS[assets], exercise)
        converged = fd.price(call, _MARKETS[assets], tol=2e-3).value
        grid = _build_uniform_grid(_UPPERS[:assets], 100 if assets == 2 else 40, 20)
        for (name, solver), (printed_time, printed_count) in zip(
            _SOLVERS.items(), printed, strict=True
        ):
            seconds, count, value = _time_solver(call, grid.replace(solver=solver, exercise="psor"))
            yield {
                "case": f"{assets}D {exercise}",
                "solver": name,
                "printed count": printed_count,
                "our count": count,
                "printed time": printed_time,
                "our time": seconds / unit.setdefault(assets, seconds),
                "ours": value,
                "converged": converged,
            }


TABLES = (
    PublishedTable(
        "tavella-randall-4.6",
        "European basket calls on even grids",
        _iter_convergence_rows,
        rows=10,
        decimals=4,
        claims=[Claim("converged", 5e-4, {"grid": "extrapolated"})],
        note="Only the extrapolated values in print are near convergence. The spot is not on a "
        "node of every grid, and the book does not say how it reads the value there.",
    ),
    PublishedTable(
        "tavella-randall-4.7",
        "solvers on basket calls",
        _iter_solver_rows,
        rows=20,
        decimals=3,
        claims=[],
        note="Counts are iterations a step; after a slash, of the PSOR that follows. Times are "
        "relative to SOR on the European call. The book prints no values, and gives neither its "
        "weight for SOR nor its norms. Our tolerance is 1e-9 where it has 1e-7.",
        formats={"printed time": ".2f", "our time": ".2f"},
    ),
    PublishedTable(
        "tavella-randall-5.1",
        "a basket call in the spots and in rotated coordinates",
        _iter_rotation_rows,
        rows=10,
        decimals=4,
        claims=[Claim("converged", 1.25e-3, {"grid": "extrapolated"})],
        note="The print is not converged. The rotated factors are the sum and the difference of "
        "the spots, as in the equations; the caption halves them.",
    ),
)
