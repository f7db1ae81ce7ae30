"""Drops a dimension by taking the asset as the numeraire.

If doubling both the spot S and a state A doubles every payoff, and the model has no scale of its
own, then V(S, A) = (S / S0) U(A / S), and the ratio is one factor in place of two axes.
"""

from dataclasses import replace

from fdprice.protocol._algebra import evaluate_at_start, rewrite_formula
from fdprice.protocol._coordinates import CoordinateTransform, build_factor_jet, build_monomial_jet
from fdprice.protocol._formula import GRID, Formula, Value, depends_on, exp, make_axis
from fdprice.protocol._model import PAIRS
from fdprice.protocol._problem import (
    Event,
    FactorData,
    Focus,
    JumpData,
    LayerRules,
    Problem,
    StateRules,
    TermsData,
    map_formulas,
)
from fdprice.protocol._tracing import is_variable
from fdprice.transforms._homogeneity import has_degree, iter_reads

_SPOT_MASK = 1  # the bit of the first axis


def split_cash(problem: Problem) -> tuple[Problem, Problem] | None:
    """A claim whose one payoff is x - cash, as a claim to x and one to -cash."""
    terms, dynamics = problem
    (layer, *more), (payoff, *moves) = terms.layers, terms.events or [Event(0.0, "", 0, 0.0)]
    value = payoff.value
    if more or layer.bounds or layer.walls or layer.income is not None or layer.spread is not None:
        return None
    if payoff.action != "update" or any(move.action != "move" for move in moves):
        return None
    if not isinstance(value, Formula) or value._operation != "subtract":
        return None
    asset, cash = value._operands
    if depends_on(cash, GRID):
        return None
    bond = TermsData(terms.expiry, terms.scale, [LayerRules()], [], [payoff._replace(value=-cash)])
    return Problem(
        replace(terms, events=[payoff._replace(value=asset), *moves]), dynamics
    ), Problem(bond, dynamics)


def _is_plain_price(state: StateRules) -> bool:
    """Whether the state's ratio to the spot is a price that only events set. Only that can jump."""
    return state.positive and state.accrual is None and state.extreme is None


def can_change_numeraire(problem: Problem) -> bool:
    terms, dynamics = problem
    spot = dynamics.factors[0]
    if len(terms.states) != 1 or terms.states[0].nodes or spot.domain != "price":
        return False
    if any(layer.drift is not None for layer in terms.layers):
        return False
    if dynamics.jumps and not _is_plain_price(terms.states[0]):
        return False
    coefficients = [
        dynamics.discount_rate,
        *dynamics.correlations,
        *(x for f in dynamics.factors for x in (f.drift, f.volatility)),
        *(layer.spread for layer in terms.layers),
    ]
    if (
        dynamics.events
        or is_variable(spot.start)
        or any(depends_on(x, _SPOT_MASK) for x in coefficients)
    ):
        return False
    if any(read._data[1] != len(dynamics.factors) for read in iter_reads(terms)):
        return False
    amounts = [
        terms.states[0].accrual,
        *(event.value for event in terms.events),
        *(bound.value for layer in terms.layers for bound in layer.bounds),
        *(layer.income for layer in terms.layers),
    ]
    scaled = GRID & ~sum(1 << i for i in range(1, len(dynamics.factors)))
    distinct = {id(amount): amount for amount in amounts if amount is not None}.values()
    return not any(layer.walls for layer in terms.layers) and all(
        has_degree(amount, 1, scaled) for amount in distinct
    )


def build_numeraire_transform(problem: Problem) -> CoordinateTransform:
    terms, dynamics = problem
    starts = [evaluate_at_start(f.start, []) for f in dynamics.factors]
    others = [0] * (len(starts) - 1)
    ratio = evaluate_at_start(terms.states[0].start, []) / starts[0]
    return CoordinateTransform(
        build_monomial_jet(1.0, [1, *others], starts),
        [
            build_monomial_jet(ratio, [-1, *others], starts),
            *(build_factor_jet(i, starts) for i in range(1, len(starts))),
        ],
    )


def _build_ratio_factor(spot: FactorData, state: StateRules, accrual: Value) -> FactorData:
    """With the asset as numeraire, dy = (accrual - drift y) dt - volatility y dW."""
    start, ratio = state.start / spot.start, make_axis(0)
    if state.extreme is not None:
        side = "lower" if state.extreme == "upper" else "upper"
        return FactorData("price", start, -spot.drift, spot.volatility, reflection=side)
    if _is_plain_price(state):
        return FactorData("price", start, -spot.drift, spot.volatility)
    return FactorData(
        "real", start, accrual - ratio * spot.drift, ratio * spot.volatility, travels=state.additive
    )


def _build_ratio_jump(jump: JumpData) -> JumpData:
    """The ratio's jump: the opposite of `jump`, with its density weighted by the asset's growth."""
    growth = exp(make_axis(0) * jump.scale + jump.offset)
    return JumpData(-jump.offset, -jump.scale, growth * jump.density)


def change_numeraire(problem: Problem) -> Problem:
    """The problem for U, whose first factor is A / S."""
    terms, dynamics = problem
    (spot, *others), (state,) = dynamics.factors, terms.states
    state_axis, size = len(dynamics.factors), spot.start

    def rewrite_on_ratio(value: Value) -> Value:
        def replace_part(part: Formula) -> Value | None:
            if part._operation == "axis" and part._data[0] in (0, state_axis):
                return make_axis(0) * size if part._data[0] else size
            if part._operation == "layer_at":
                return Formula(
                    "layer_at", rewrite_on_ratio(part._operands[0]) / size, data=(part._data[0], 0)
                )
            return None

        return rewrite_formula(value, replace_part, GRID)

    reduced = map_formulas(terms, rewrite_on_ratio)
    targets = {id(e.value): e.value / size for e in reduced.events if e.action == "move"}
    events, moves = [], 0
    for event in reduced.events:
        if event.action != "move":
            events.append(event)
        elif state.additive:
            events.append(Event(event.time, "move", 0, targets[id(event.value)]))
        else:  # as a layer update, so that the grid still covers the diffusion between moves
            moves += 1
            for layer in range(len(terms.layers)):
                moved = Formula("layer_at", targets[id(event.value)], data=(layer, 0))
                events.append(Event(event.time, "update", layer, moved))
    focuses = [
        Focus(0, f.level / size, f.dates, f.pinned) for f in terms.focuses if f.axis == state_axis
    ]
    if moves:
        focuses.append(Focus(0, 1.0, moves, pinned=True, gathers=True))

    accrual = 0.0 if state.accrual is None else rewrite_on_ratio(state.accrual) / size
    with_spot = dict(zip(PAIRS, dynamics.correlations, strict=False))
    factors = [
        _build_ratio_factor(spot, state, accrual),
        *(
            f._replace(drift=f.drift + f.volatility * spot.volatility * with_spot.get((0, i), 0.0))
            for i, f in enumerate(others, 1)
        ),
    ]
    return Problem(
        replace(reduced, states=[], events=events, focuses=focuses),
        dynamics._replace(
            factors=factors,
            correlations=[-c if pair[0] == 0 else c for pair, c in with_spot.items()],
            discount_rate=dynamics.discount_rate - spot.drift,
            jumps=[_build_ratio_jump(jump) for jump in dynamics.jumps],
        ),
    )
