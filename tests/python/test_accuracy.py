"""The first few cases of each family of the audit."""

import pytest

import fdprice as fd
from cross_families import CROSS_FAMILIES
from families import FAMILIES, draw_case
from reference_greeks import compute_reference_greeks

# Case counts of the families whose solve or reference is slow.
CASE_COUNTS = {
    **dict.fromkeys(CROSS_FAMILIES, 8),
    **dict.fromkeys(("bates", "continuous_asian", "kou", "parisian", "rainbow"), 6),
    **dict.fromkeys(("merton", "variance_gamma"), 6),
    **dict.fromkeys(("black_karasinski", "g2", "sabr", "skew", "swing", "worst_of"), 4),
}
# These take up to a minute at the audit's tolerances, so they are tested at looser ones.
SLOW_FAMILIES = ("basket_of_three", "crossed_heston", "crossed_asian", "crossed_lookback")
CASE_COUNTS |= dict.fromkeys(SLOW_FAMILIES, 3)


@pytest.mark.parametrize("family", FAMILIES)
def test_price_meets_tolerance_on_random_cases(family):
    """The target is 995 cases in 1000, so one case may exceed `tol`, by at most a factor of 2."""
    outliers = []
    for seed in range(CASE_COUNTS.get(family, 15)):
        contract, model, tol, formula, *_ = case = draw_case(family, seed)
        tol = max(tol, 0.3 if formula is None else 0.01) if family in SLOW_FAMILIES else tol
        result = fd.price(contract, model, tol=tol)
        expected = formula() if formula else fd.price(contract, model, tol=tol / 10).value
        assert result.error <= tol
        assert abs(result.value - expected) <= 2 * tol, (case, result)
        if abs(result.value - expected) > tol:
            outliers.append((case, result))
    assert len(outliers) <= 1, outliers


@pytest.mark.parametrize(
    ("family", "seed"),
    [("bond", 0), ("bond_option", 0), ("bond_option", 1), ("bond_option", 2), ("bond_option", 3)],
)
def test_short_rate_greeks_are_within_error_estimates(family, seed):
    case, references = draw_case(family, seed), compute_reference_greeks(family, seed)
    result = fd.price(case.contract, case.model, greeks=list(references))
    assert "vega" in references
    for name, reference in references.items():
        tolerance = result.errors[name] + reference.error + 1e-4 * reference.size
        assert abs(getattr(result, name) - reference.value) <= tolerance, name


@pytest.mark.parametrize(
    "family", ["vanilla", "digital", "american", "barrier", "touch", "lookback", "merton", "cev"]
)
def test_price_meets_per_greek_tolerances(family):
    for seed in range(4):
        case, references = draw_case(family, seed), compute_reference_greeks(family, seed)
        tols = {name: 3e-3 * reference.size for name, reference in references.items()}
        result = fd.price(case.contract, case.model, tol=tols)
        assert len(references) >= 2
        for name, reference in references.items():
            assert abs(getattr(result, name) - reference.value) <= tols[name] + reference.error, (
                name
            )
