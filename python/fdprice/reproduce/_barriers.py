"""Tables 6.1-6.4 of Tavella and Randall (2000): barriers and Parisians, sampled daily."""

from collections.abc import Iterator

import numpy as np

import fdprice as fd
from fdprice._inputs._checks import Floats
from fdprice.reproduce._printed import (
    Claim,
    PublishedTable,
    Row,
    build_row,
    build_sample_times,
    extrapolate_limit,
)
from fdprice.transforms import Axis, Concentration, Pin

_CELLS = (250, 500, 1000, 2000, 4000)
_SPOTS = (100, 110, 120, 125)
# By the barrier's position, a row for each spot: values for each of `_CELLS`, then the limit.
_UNIFORM = {
    "on a node": [
        [2.25793, 2.28584, 2.30142, 2.30946, 2.31356, 2.31766],
        [1.79641, 1.82742, 1.84484, 1.85386, 1.85846, 1.86307],
        [0.69263, 0.71584, 0.72895, 0.73575, 0.73922, 0.74270],
        [0.10970, 0.12251, 0.12965, 0.13334, 0.13523, 0.13712],
    ],
    "midway": [
        [2.32436, 2.31937, 2.31812, 2.31782, 2.31774, 2.31771],
        [1.87081, 1.86505, 1.86360, 1.86325, 1.86316, 1.86313],
        [0.74853, 0.74420, 0.74311, 0.74284, 0.74277, 0.74275],
        [0.13891, 0.13758, 0.13725, 0.13717, 0.13715, 0.13715],
    ],
}
_STRETCHED = {
    "on a node": [
        [2.31187, 2.31446, 2.31600, 2.31684, 2.31727, 2.31771],
        [1.85610, 1.85935, 1.86118, 1.86214, 1.86263, 1.86313],
        [0.73705, 0.73980, 0.74125, 0.74199, 0.74237, 0.74275],
        [0.13392, 0.13551, 0.13632, 0.13673, 0.13694, 0.13715],
    ],
    "midway": [
        [2.31903, 2.31805, 2.31780, 2.31773, 2.31772, 2.31771],
        [1.86417, 1.86339, 1.86320, 1.86315, 1.86314, 1.86313],
        [0.74315, 0.74285, 0.74278, 0.74276, 0.74275, 0.74275],
        [0.13722, 0.13716, 0.13715, 0.13714, 0.13715, 0.13715],
    ],
}
# By the samples already counted, at spots of 100, 120, 125 and 130.
_BY_COUNT = {
    0: (3.48481, 1.89271, 0.99370, 0.288118),
    1: (3.48481, 1.89269, 0.98241, 0.259734),
    2: (3.48481, 1.89268, 0.96919, 0.229076),
    3: (3.48481, 1.89265, 0.95341, 0.195995),
    4: (3.48481, 1.89262, 0.93407, 0.160474),
    5: (3.48481, 1.89259, 0.90957, 0.122803),
    6: (3.48481, 1.89254, 0.87703, 0.083986),
    7: (3.48481, 1.89246, 0.83071, 0.046572),
    8: (3.48481, 1.89231, 0.75676, 0.016152),
    9: (3.48481, 1.89190, 0.60862, 0.001339),
}
_BY_WINDOW = {
    1: (2.31780, 1.86320, 0.74278, 0.13715),
    2: (2.53206, 2.10496, 0.92685, 0.25636),
    3: (2.69584, 2.29409, 1.07589, 0.36165),
    4: (2.83658, 2.45953, 1.20968, 0.45989),
    5: (2.96313, 2.61056, 1.33445, 0.55383),
    10: (3.48481, 3.25517, 1.89271, 0.99370),
}
_CALL = fd.Vanilla("call", 100, 1)
_TOL = 5e-5


def _price_at_spots(
    contract: fd.Contract, spots: tuple[int, ...], method: fd.FiniteDifference | None
) -> Floats:
    stock = fd.BlackScholes(spots, 0.07, 0.2, 0.02)
    return np.asarray(fd.price(contract, stock, tol=_TOL, method=method).value)


def _build_published_grid(cells: int, width: float, midway: bool) -> fd.FiniteDifference:
    axis = Axis(
        "linear",
        lower=0,
        upper=150,
        concentrations=[Concentration(125, width)],
        pins=[Pin(125, midway=midway)],
    )
    return fd.FiniteDifference(
        cells + 1, 1500, "bdf2", graded=False, rannacher_steps=1, payoff="sampled", axes=axis
    )


def _iter_knock_out_rows(table: dict[str, list[list[float]]], width: float) -> Iterator[Row]:
    option = fd.Barrier(_CALL, upper=125, monitoring=build_sample_times(250))
    converged = _price_at_spots(option, _SPOTS, None)
    for position, printed in table.items():
        midway = position == "midway"
        ours = [
            _price_at_spots(option, _SPOTS, _build_published_grid(cells, width, midway))
            for cells in _CELLS
        ]
        ours.append(extrapolate_limit(ours[-2], ours[-1], 4 if midway else 2))
        for i, spot in enumerate(_SPOTS):
            for j, cells in enumerate([*map(str, _CELLS), "infinite"]):
                case = {"barrier": position, "spot": spot, "cells": cells}
                yield case | build_row(printed[i][j], ours[j][i], converged[i])


def _iter_parisian_rows(
    varied: str, table: dict[int, tuple[float, float, float, float]], spots: tuple[int, ...]
) -> Iterator[Row]:
    for number, printed in table.items():
        option = fd.Parisian(_CALL, upper=125, monitoring=build_sample_times(250), window=10)
        option = option.replace(**{varied: number})
        ours = _price_at_spots(option, spots, _build_published_grid(1000, 2, midway=True))
        for spot, *values in zip(
            spots, printed, ours, _price_at_spots(option, spots, None), strict=True
        ):
            yield {varied: number, "spot": spot} | build_row(*values)


_SCHEME = (
    "The three-level scheme, in 6 steps a sample, restarted by two implicit half steps. The print "
    "keeps the error of those steps, and so is not converged."
)
_LIMITS = [Claim("ours", 4e-5, {"cells": "infinite"})]

TABLES = (
    PublishedTable(
        "tavella-randall-6.1",
        "a daily knock-out call on a nearly even grid",
        lambda: _iter_knock_out_rows(_UNIFORM, 2000),
        rows=48,
        decimals=5,
        claims=_LIMITS,
        note=_SCHEME,
    ),
    PublishedTable(
        "tavella-randall-6.2",
        "a daily knock-out call on a grid that crowds at the barrier",
        lambda: _iter_knock_out_rows(_STRETCHED, 2),
        rows=48,
        decimals=5,
        claims=_LIMITS,
        note=_SCHEME,
    ),
    PublishedTable(
        "tavella-randall-6.3",
        "a Parisian call that ten samples knock out, by the count so far",
        lambda: _iter_parisian_rows("count", _BY_COUNT, (100, 120, 125, 130)),
        rows=40,
        decimals=6,
        claims=[Claim("ours", 1e-4), Claim("converged", 4.5e-4)],
        note=f"{_SCHEME} Below a spot of 130 five decimals are printed.",
    ),
    PublishedTable(
        "tavella-randall-6.4",
        "a Parisian call, by the samples that knock it out",
        lambda: _iter_parisian_rows("window", _BY_WINDOW, _SPOTS),
        rows=24,
        decimals=5,
        claims=[Claim("ours", 1e-4), Claim("converged", 1.15e-3)],
        note=_SCHEME,
    ),
)
