"""Write your own contract or model. Ours are written against the same names."""

from fdprice._inputs._dates import NEVER, SAME_DATE
from fdprice.protocol._formula import (
    EXPIRY,
    PIECE,
    TIME,
    Formula,
    Value,
    as_formula,
    call,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    steps,
    total,
    where,
)
from fdprice.protocol._layers import Layer, State
from fdprice.protocol._market import Market
from fdprice.protocol._model import MAX_FACTORS, Bump, Dynamics, Factor, Model, level
from fdprice.protocol._periods import Period, list_periods
from fdprice.protocol._terms import Contract, Terms

__all__ = [
    "EXPIRY",
    "MAX_FACTORS",
    "NEVER",
    "PIECE",
    "SAME_DATE",
    "TIME",
    "Bump",
    "Contract",
    "Dynamics",
    "Factor",
    "Formula",
    "Layer",
    "Market",
    "Model",
    "Period",
    "State",
    "Terms",
    "Value",
    "as_formula",
    "call",
    "exp",
    "level",
    "list_periods",
    "log",
    "maximum",
    "minimum",
    "sqrt",
    "steps",
    "total",
    "where",
]
