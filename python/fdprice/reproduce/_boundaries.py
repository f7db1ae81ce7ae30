"""Tables 4.1, 4.2 and 6.5 of Tavella and Randall (2000): errors that a boundary brings."""

import math
from collections.abc import Iterator

import fdprice as fd
from fdprice.reproduce._printed import Claim, PublishedTable, Row, build_row
from fdprice.transforms import Axis

# By the end of the grid: BC1 and BC2 at one level, and then at 1.5 times that level.
_CALL_ERRORS = {
    150: (-0.1214, 0.1983, -2.4394, 4.4041),
    175: (-0.0063, 0.0101, -0.2994, 0.4936),
    200: (-0.0001, 0.0006, -0.0278, 0.0473),
    225: (0.0002, 0.0002, -0.0008, 0.0055),
    250: (0.0002, 0.0002, 0.0016, 0.0021),
    275: (0.0002, 0.0002, 0.0018, 0.0018),
    300: (0.0002, 0.0002, 0.0018, 0.0018),
    325: (0.0002, 0.0002, 0.0018, 0.0018),
    350: (0.0002, 0.0002, 0.0018, 0.0018),
}
_BOND_ERRORS = {
    0.10: (-0.005323, 0.000338, -0.006067, 0.000390),
    0.15: (-0.002021, 0.000123, -0.002315, 0.000143),
    0.20: (-0.000742, 0.000043, -0.000854, 0.000051),
    0.25: (-0.000265, 0.000015, -0.000307, 0.000017),
    0.30: (-0.000092, 0.000005, -0.000107, 0.000006),
    0.35: (-0.000031, 0.000002, -0.000036, 0.000002),
    0.40: (-0.000010, 0.000001, -0.000011, 0.000001),
    0.45: (-0.000002, 0.000000, -0.000003, 0.000000),
    0.50: (-0.000000, 0.000000, -0.000000, 0.000000),
}
# By the number of cells, in units of 1e-10.
_SWAP_RATE_ERRORS = {10: -130440, 20: -16701, 30: -4272, 40: -1453, 50: -692} | {
    60: -402,
    70: -245,
    80: -166,
    90: -149,
    100: -144,
}
_CONDITIONS = {"BC1": "linear", "BC2": "equation"}


def _build_uniform_grid(upper: float, cells: int, condition: str) -> fd.FiniteDifference:
    kind = _CONDITIONS[condition]
    axis = Axis(
        "linear",
        lower=0,
        upper=upper,
        concentrations=[],
        pins=[],
        lower_boundary=kind,
        upper_boundary=kind,
    )
    return fd.FiniteDifference(
        cells + 1,
        scheme="crank_nicolson",
        rannacher_steps=0,
        payoff="averaged",
        upwind=False,
        axes=axis,
    )


def _iter_call_rows() -> Iterator[Row]:
    call = fd.Vanilla("call", 100, 1)
    for first, spot in ((0, 100), (2, 150)):
        stock = fd.BlackScholes(spot, 0.05, 0.35, 0.025)
        exact = fd.analytic.black_scholes("call", 100, 1, spot, 0.05, 0.35, 0.025)
        converged = fd.price(call, stock, tol=1e-6).value - exact
        for column, condition in enumerate(_CONDITIONS, first):
            for upper, printed in _CALL_ERRORS.items():
                cells = round(upper / 2)
                method = _build_uniform_grid(upper, cells, condition).replace(steps=5000)
                ours = fd.price(call, stock, method=method).value - exact
                case = {"spot": spot, "boundary": condition, "upper": upper}
                yield case | build_row(printed[column], ours, converged)


def _iter_bond_rows() -> Iterator[Row]:
    bond = fd.Bond(10, face=1)
    for first, rate in ((0, 0.05), (2, 0.075)):
        model = fd.CIR(rate, 0.8, 0.05, 0.275)
        exact = fd.analytic.cir_bond(10, rate, 0.8, 0.05, 0.275)
        converged = fd.price(bond, model, tol=1e-8).value - exact
        for column, condition in enumerate(_CONDITIONS, first):
            for upper, printed in _BOND_ERRORS.items():
                method = _build_uniform_grid(upper, round(upper * 1000), condition).replace(
                    steps=5000
                )
                ours = fd.price(bond, model, method=method).value - exact
                case = {"rate": rate, "boundary": condition, "upper": upper}
                yield case | build_row(printed[column], ours, converged)


def _iter_swap_rows() -> Iterator[Row]:
    swap, model = fd.Swap(1, 4, 0.0), fd.CIR(0.05, 0.8, 0.05, 0.3)
    bonds = [float(fd.analytic.cir_bond(1 + i / 2, 0.05, 0.8, 0.05, 0.3)) for i in range(7)]
    exact = 2 * (bonds[0] - bonds[-1]) / math.fsum(bonds[1:])
    converged = fd.par_rate(swap, model, tol=1e-10) - exact
    for cells, printed in _SWAP_RATE_ERRORS.items():
        method = _build_uniform_grid(0.5, cells, "BC2").replace(dt=4 / cells)
        ours = fd.par_rate(swap, model, method=method) - exact
        yield {"cells": cells} | build_row(printed * 1e-10, ours, converged)


TABLES = (
    PublishedTable(
        "tavella-randall-4.1",
        "the error of a call under two boundary conditions",
        _iter_call_rows,
        rows=36,
        decimals=4,
        claims=[Claim("ours", 2e-4)],
        note="Crank-Nicolson, cells of 2, and a cell-averaged payoff. BC1 is no curvature at the "
        "ends, and BC2 the equation itself.",
    ),
    PublishedTable(
        "tavella-randall-4.2",
        "the error of a Cox-Ingersoll-Ross bond under two boundary conditions",
        _iter_bond_rows,
        rows=36,
        decimals=6,
        claims=[Claim("ours", 3e-6)],
        note="Crank-Nicolson on cells of 0.001.",
    ),
    PublishedTable(
        "tavella-randall-6.5",
        "the error of a forward swap rate",
        _iter_swap_rows,
        rows=10,
        decimals=10,
        claims=[Claim("ours", 2e-10)],
        note="Crank-Nicolson on [0, 0.5] with BC2, in steps of 4 / cells. The caption has a and b "
        "the wrong way round. The printed column of dollars is rounding, and is left out.",
    ),
)
