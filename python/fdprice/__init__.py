"""Ask for a tolerance; get the price, the Greeks and an honest error estimate."""

# A module is loaded on the first use of one of its names.
lazy from fdprice import analysis, analytic, plot, protocol, transforms
lazy from fdprice._core import instruction_set
lazy from fdprice._engine._compile import Pricer, compile
lazy from fdprice._engine._pricing import price
lazy from fdprice._engine._risk import risk
lazy from fdprice._files._json import from_json, to_json
lazy from fdprice._files._quotes._read_quotes import read_quotes
lazy from fdprice._fitting._calibrate import calibrate
lazy from fdprice._fitting._calibration import Calibration
lazy from fdprice._fitting._parity import fit_parity
lazy from fdprice._fitting._smile import fit_smile
lazy from fdprice._forward._chain import price_chain
lazy from fdprice._forward._density import density
lazy from fdprice._inputs._checks import InputWarning
lazy from fdprice._inputs._dates import year_fraction
lazy from fdprice._inputs._steps import Steps
lazy from fdprice._methods._finite_difference import FiniteDifference
lazy from fdprice._methods._linear_solver import LinearSolver
lazy from fdprice._methods._trees import Binomial, Lattice, TreeSlice
lazy from fdprice._results._density import Density
lazy from fdprice._results._ladder import Ladder
lazy from fdprice._results._result import ConvergenceWarning, Result
lazy from fdprice._results._risk import Risk
lazy from fdprice._results._solution import ExerciseBoundary, Solution, TimeSlice
lazy from fdprice._results._table import Table
lazy from fdprice._workflows._implied import ImpliedVolWarning, implied_vol
lazy from fdprice._workflows._implied_spread import implied_spread
lazy from fdprice._workflows._ladder import price_ladder
lazy from fdprice._workflows._par_rate import par_rate
lazy from fdprice._workflows._portfolio import (
    Failure,
    PortfolioResult,
    Position,
    Results,
    ScenarioResult,
    Shift,
    explain_pnl,
    price_many,
    price_portfolio,
    run_scenarios,
)
lazy from fdprice.contracts._accumulator import Accumulator
lazy from fdprice.contracts._asian import Asian
lazy from fdprice.contracts._autocallable import Autocallable
lazy from fdprice.contracts._barrier import Barrier, NoTouch, OneTouch
lazy from fdprice.contracts._basket import Basket, Rainbow
lazy from fdprice.contracts._bond import Bond
lazy from fdprice.contracts._bond_options import BondOption, CreditPut
lazy from fdprice.contracts._cliquet import Cliquet
lazy from fdprice.contracts._compound import Chooser, Compound
lazy from fdprice.contracts._convertible import Convertible
lazy from fdprice.contracts._counting import Parisian, RangeAccrual
lazy from fdprice.contracts._forward_start import ForwardStart
lazy from fdprice.contracts._lookback import Lookback
lazy from fdprice.contracts._schedule import Schedule
lazy from fdprice.contracts._shout import Shout
lazy from fdprice.contracts._swap import Cap, Floor, Swap
lazy from fdprice.contracts._swaption import Swaption
lazy from fdprice.contracts._swing import Swing
lazy from fdprice.contracts._target_redemption import TargetRedemptionForward
lazy from fdprice.contracts._translated import Translated
lazy from fdprice.contracts._vanilla import Digital, Vanilla
lazy from fdprice.contracts._window import Window
lazy from fdprice.models._black import Black
lazy from fdprice.models._black_karasinski import BlackKarasinski
lazy from fdprice.models._black_scholes import BlackScholes
lazy from fdprice.models._cev import CEV
lazy from fdprice.models._credit import DefaultIntensity
lazy from fdprice.models._curves import VolCurve, ZeroCurve
lazy from fdprice.models._dividends import CashDividend, ProportionalDividend
lazy from fdprice.models._foreign_asset import ForeignAsset
lazy from fdprice.models._g2 import G2
lazy from fdprice.models._heston import Heston
lazy from fdprice.models._hull_white import HullWhite
lazy from fdprice.models._jump_to_default import JumpToDefault
lazy from fdprice.models._jumps import Bates, Kou, Merton, VarianceGamma
lazy from fdprice.models._leverage import LeverageTable
lazy from fdprice.models._multi_asset import MultiAsset
lazy from fdprice.models._sabr import SABR
lazy from fdprice.models._short_rate import CIR, CKLS, BrennanSchwartz, Vasicek
lazy from fdprice.models._volatility import LocalVol, LocalVolTable
lazy from fdprice.protocol import Contract, Model

__version__ = "0.1.0"

__all__ = [
    "CEV",
    "CIR",
    "CKLS",
    "G2",
    "SABR",
    "Accumulator",
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bates",
    "Binomial",
    "Black",
    "BlackKarasinski",
    "BlackScholes",
    "Bond",
    "BondOption",
    "BrennanSchwartz",
    "Calibration",
    "Cap",
    "CashDividend",
    "Chooser",
    "Cliquet",
    "Compound",
    "Contract",
    "ConvergenceWarning",
    "Convertible",
    "CreditPut",
    "DefaultIntensity",
    "Density",
    "Digital",
    "ExerciseBoundary",
    "Failure",
    "FiniteDifference",
    "Floor",
    "ForeignAsset",
    "ForwardStart",
    "Heston",
    "HullWhite",
    "ImpliedVolWarning",
    "InputWarning",
    "JumpToDefault",
    "Kou",
    "Ladder",
    "Lattice",
    "LeverageTable",
    "LinearSolver",
    "LocalVol",
    "LocalVolTable",
    "Lookback",
    "Merton",
    "Model",
    "MultiAsset",
    "NoTouch",
    "OneTouch",
    "Parisian",
    "PortfolioResult",
    "Position",
    "Pricer",
    "ProportionalDividend",
    "Rainbow",
    "RangeAccrual",
    "Result",
    "Results",
    "Risk",
    "ScenarioResult",
    "Schedule",
    "Shift",
    "Shout",
    "Solution",
    "Steps",
    "Swap",
    "Swaption",
    "Swing",
    "Table",
    "TargetRedemptionForward",
    "TimeSlice",
    "Translated",
    "TreeSlice",
    "Vanilla",
    "VarianceGamma",
    "Vasicek",
    "VolCurve",
    "Window",
    "ZeroCurve",
    "analysis",
    "analytic",
    "calibrate",
    "compile",
    "density",
    "explain_pnl",
    "fit_parity",
    "fit_smile",
    "from_json",
    "implied_spread",
    "implied_vol",
    "instruction_set",
    "par_rate",
    "plot",
    "price",
    "price_chain",
    "price_ladder",
    "price_many",
    "price_portfolio",
    "protocol",
    "read_quotes",
    "risk",
    "run_scenarios",
    "to_json",
    "transforms",
    "year_fraction",
]
