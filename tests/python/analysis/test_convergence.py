import numpy as np
import pytest

import fdprice as fd
from fdprice.analysis import convergence

TRADE = fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.05, 0.25)
EXACT = fd.analytic.black_scholes("put", 100, 1, 100, 0.05, 0.25)


def test_convergence_estimates_order_and_extrapolates():
    methods = [fd.FiniteDifference(81, 10, scheme) for scheme in ("implicit", "tr_bdf2")]
    study = convergence(*TRADE, [*methods, fd.Binomial(50), fd.Lattice(0.05, smooth=True)], grids=4)
    finest = slice(3, None, 4)
    assert study.reference == pytest.approx(EXACT, abs=1e-6)
    assert list(study["method"][finest]) == ["implicit", "tr_bdf2", "Binomial", "Lattice"]
    assert study["order"][finest] == pytest.approx([1, 2, 1, 1], abs=0.15)
    assert np.all(abs(study["extrapolated"] - EXACT)[finest] < abs(study["error"][finest]) / 5)
    assert np.all(study["seconds"] > 0)


@pytest.mark.parametrize(
    ("scheme", "refine", "nodes", "steps"),
    [
        ("implicit", "both", "41", 400),
        ("explicit", "both", "41", 800),
        ("explicit", "time", "21", 400),
        ("implicit", "space", "41", 200),
    ],
)
def test_convergence_refines_requested_dimension(scheme, refine, nodes, steps):
    method = {"mine": fd.FiniteDifference(steps=200, scheme=scheme)}
    study = convergence(*TRADE, method, grids=2, refine=refine, exact=EXACT)
    assert (study["method"][1], study["nodes"][1], study["steps"][1]) == ("mine", nodes, steps)
    assert study["error"] == pytest.approx(study["value"] - EXACT)


@pytest.mark.parametrize(
    ("methods", "keywords", "error", "message"),
    [
        ([], {}, ValueError, "methods"),
        (["implicit"], {}, TypeError, "methods"),
        (fd.FiniteDifference(), {"grids": 1}, ValueError, "grids"),
        (fd.FiniteDifference(), {"refine": "time"}, ValueError, "steps or dt"),
    ],
)
def test_convergence_rejects_invalid_arguments(methods, keywords, error, message):
    with pytest.raises(error, match=message):
        convergence(*TRADE, methods, **keywords)
