"""Scales and inspects the payments of a contract's layers, for contracts that wrap it."""

from collections.abc import Collection

from fdprice.protocol._algebra import iter_subformulas
from fdprice.protocol._formula import LAYERS, Formula, Value, is_constant, where
from fdprice.protocol._problem import TermsData, map_formulas


def multiply_payments(terms: TermsData, claims: Collection[int], factor: Formula) -> None:
    """Multiplies every payment of the layers `claims` by `factor`, which is nonnegative."""

    def depends_on_claim(value: Value) -> bool:
        return any(
            f._operation.startswith("layer") and f._data[0] in claims
            for f in iter_subformulas(value, LAYERS)
        )

    def scale_value(value: Value) -> Value:
        if not (isinstance(value, Formula) and depends_on_claim(value)):
            return value if is_constant(value, 0) else factor * value
        if value._operation in ("add", "subtract", "maximum", "minimum"):
            return Formula(value._operation, *map(scale_value, value._operands))
        if value._operation == "where":
            return where(value._operands[0], *map(scale_value, value._operands[1:]))
        return value

    changed = map_formulas(terms, scale_value)
    for claim in claims:
        rules, new = terms.layers[claim], changed.layers[claim]
        rules.bounds, rules.walls, rules.income = new.bounds, new.walls, new.income
    terms.events[:] = [
        new if old.action != "move" and old.target in claims else old
        for old, new in zip(terms.events, changed.events, strict=True)
    ]


def has_choices(terms: TermsData, claims: Collection[int]) -> bool:
    """Whether these layers' values may be other than linear in what they pay."""

    def contains_choice(value: Value) -> bool:
        return any(
            f._operation in ("maximum", "minimum", "greater")
            for f in iter_subformulas(value, LAYERS)
        )

    return any(terms.layers[claim].bounds for claim in claims) or any(
        event.action in ("lower", "upper") or contains_choice(event.value) for event in terms.events
    )
