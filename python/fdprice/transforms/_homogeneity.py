"""Tests whether formulas are homogeneous in the spot, as a change of numeraire requires."""

from collections.abc import Iterator

from fdprice.protocol._algebra import iter_subformulas
from fdprice.protocol._formula import LAYERS, Formula, Value, depends_on, is_constant
from fdprice.protocol._problem import TermsData, list_formulas


def has_degree(value: Value, degree: int, scaled: int) -> bool:
    """Whether the value is homogeneous of this degree, 0 or 1, in what uses the bits `scaled`."""
    if not isinstance(value, Formula) or not depends_on(value, scaled):
        return degree == 0 or is_constant(value, 0)

    def match_degrees(*degrees: int) -> bool:
        return all(has_degree(x, d, scaled) for x, d in zip(value._operands, degrees, strict=True))

    match value._operation:
        case "axis" | "layer":
            return degree == 1
        case "layer_at":
            position_degree = scaled >> value._data[1] & 1
            return degree == bool(scaled & LAYERS) and match_degrees(position_degree)
        case "add" | "subtract" | "maximum" | "minimum":
            return match_degrees(degree, degree)
        case "where":
            return match_degrees(0, degree, degree)
        case "multiply":
            return match_degrees(degree, 0) or match_degrees(0, degree)
        case "divide":
            return match_degrees(degree, 0) or (degree == 0 and match_degrees(1, 1))
        case "greater":
            return degree == 0 and (match_degrees(1, 1) or match_degrees(0, 0))
    return degree == 0 and match_degrees(*(0 for _ in value._operands))


def iter_reads(terms: TermsData) -> Iterator[Formula]:
    """Yields each `Layer.at` in the formulas of `terms`."""
    for formula in list_formulas(terms):
        yield from (x for x in iter_subformulas(formula, LAYERS) if x._operation == "layer_at")
