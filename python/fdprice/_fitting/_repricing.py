"""Prices quotes under a fitted local volatility, on coarse grids that finer ones correct."""

from typing import NamedTuple

import numpy as np

from fdprice._fitting._dupire import NestedGrids
from fdprice._fitting._exercise import ExerciseGrids, ExerciseValues, VolRows
from fdprice._fitting._quotes import OptionQuotes
from fdprice._fitting._surface import Surface
from fdprice._inputs._checks import Floats


class ModelValues(NamedTuple):
    """A price is `OptionQuotes.intrinsic` plus these two."""

    time_values: Floats
    """Of the European call, by the forward equation."""
    premiums: Floats
    """What early exercise adds, with the corrections for escrowed and very large dividends."""


class Repricer:
    """Each price is a coarse grid's, plus the correction that `refine` last computed."""

    def __init__(self, quotes: OptionQuotes, surface: Surface, rows: Floats) -> None:
        """`quotes` must be sorted by expiry, and expire with slices of `surface`. `rows` are local
        volatilities, for the widths of the grids."""
        self._quotes, self._surface = quotes, surface
        self.grids = NestedGrids(surface, quotes)
        self._forward_correction = np.zeros((2, len(quotes.strikes)))
        self.vega_ratios = np.ones(len(quotes.strikes))
        """Each quote's vega over that of its European counterpart."""
        self._american_rows = np.flatnonzero(quotes.is_american)
        if len(self._american_rows):
            self._exercise_grids = ExerciseGrids(
                quotes.select_rows(self._american_rows), surface.to_vol_rows(rows)
            )
            self._subdivisions = 1
            self._exercise_correction = np.zeros((2, len(self._american_rows)))

    def set_quotes(self, quotes: OptionQuotes) -> None:
        """Keep the grids, for the same options under other curves."""
        self._quotes = quotes
        self.grids.set_quotes(quotes)

    def compute_values(
        self, rows: Floats, coarse: Floats, *, update_ratios: bool = False, refine: bool = False
    ) -> ModelValues:
        """`coarse` is the result of `grids[0].compute_time_values(rows)`."""
        quotes = self._quotes
        finer = self.grids[1].compute_time_values(rows)
        extrapolated = finer + (finer - coarse) / 3
        if refine:
            finest = self.grids[2].compute_time_values(rows)
            self._forward_correction = finest + (finest - finer) / 3 - extrapolated
        time_values, put_corrections = extrapolated + self._forward_correction
        premiums = -put_corrections * (quotes.signs < 0)
        if quotes.flat_model.escrowed and quotes.paid.any():
            model = quotes.flat_model.replace(vol=self._surface.build_table(rows))
            prices = quotes.price_options(model, as_european=True)
            premiums = prices - quotes.intrinsic - time_values
        if len(american := self._american_rows):
            european = (quotes.intrinsic + time_values + premiums)[american]
            values = self._solve_exercise(self._surface.to_vol_rows(rows), update_ratios, refine)
            # The European option is a control variate, except where the American is exercised.
            control = np.minimum(self.vega_ratios[american], 1) * (european - values.european)
            premiums[american] += values.prices + control - european
        return ModelValues(time_values, premiums)

    def _solve_exercise(self, vols: VolRows, update_ratios: bool, refine: bool) -> ExerciseValues:
        # Extrapolation from the coarsest grid errs by up to 1e-5 of the spot, which is well within
        # a spread. Prices without spreads move on to the next grid.
        if refine and self._quotes.quoted.half_spreads is None:
            self._subdivisions = 2
        carry = self._quotes.carry
        coarse = self._exercise_grids.compute_values(vols, carry, self._subdivisions)
        if update_ratios:
            bumped = self._exercise_grids.compute_values(vols.bump(), carry, self._subdivisions)
            ratios = coarse.compute_vega_ratios(bumped, float(self._quotes.flat_model.spot))
            self.vega_ratios[self._american_rows] = ratios
        if refine:
            fine = self._exercise_grids.compute_values(vols, carry, 2 * self._subdivisions)
            self._exercise_correction = np.subtract(fine.extrapolate(coarse), coarse)
        return ExerciseValues(*np.add(coarse, self._exercise_correction))


def price_quotes(quotes: OptionQuotes, surface: Surface, rows: Floats) -> ModelValues:
    """Return accurate values. The arguments are those of `Repricer`."""
    repricer = Repricer(quotes, surface, rows)
    coarse = repricer.grids[0].compute_time_values(rows)
    return repricer.compute_values(rows, coarse, update_ratios=True, refine=True)
