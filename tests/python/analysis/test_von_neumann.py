"""Amplification, stability and distortion agree with the formulas of Tavella and Randall (2000)."""

import math

import numpy as np
import pytest

from fdprice import analysis

ANGLES = np.linspace(0, math.pi, 9)
HEAT = {"dx": 0.1, "vol": 0.2}


@pytest.mark.parametrize(
    ("scheme", "formula"),
    [
        ("explicit", lambda z: 1 + z),
        ("implicit", lambda z: 1 / (1 - z)),
        ("crank_nicolson", lambda z: (2 + z) / (2 - z)),
        ("predictor_corrector", lambda z: 1 + z + z * z / 2),
        ("bdf2", lambda z: (2 + np.sqrt(1 + 2 * z)) / (3 - 2 * z)),
    ],
)
def test_amplification_matches_formulas(scheme, formula):
    z = np.array([[-0.3, -0.1 + 0.2j], [-5 + 1j, 0]])
    assert analysis.amplification(scheme, z) == pytest.approx(formula(z))


def test_tr_bdf2_is_second_order_and_l_stable():
    coarse, fine = (abs(analysis.amplification("tr_bdf2", z) - math.exp(z)) for z in (-0.02, -0.01))
    assert coarse / fine == pytest.approx(8, rel=0.02)
    assert abs(analysis.amplification("tr_bdf2", -1e8)) < 1e-7


@pytest.mark.parametrize("theta", [0, 0.3, 1])
def test_von_neumann_matches_theta_scheme_formula(theta):
    s = 4 * 0.02 * 0.5 / 0.01 * np.sin(ANGLES / 2) ** 2
    factors = analysis.von_neumann("theta", ANGLES, dt=0.5, theta=theta, **HEAT)
    assert factors == pytest.approx((1 - (1 - theta) * s) / (1 + theta * s))


def test_von_neumann_matches_dufort_frankel_and_hopscotch_formulas():
    a = 0.04 * 0.7 / 0.01
    g = analysis.von_neumann("dufort_frankel", ANGLES, dt=0.7, **HEAT)
    assert (1 + a) * g**2 - 2 * a * np.cos(ANGLES) * g == pytest.approx(1 - a)
    assert abs(analysis.von_neumann("hopscotch", ANGLES, dt=0.7, **HEAT)) == pytest.approx(abs(g))


@pytest.mark.parametrize(
    ("scheme", "keywords", "limit"),
    [
        ("explicit", {}, 0.25),
        ("explicit", {"rate": -0.01}, 0.25),
        ("explicit", {"drift": 1}, 0.04),  # vol^2 / drift^2
        ("explicit", {"drift": 1, "vol": 0}, 0),
        ("predictor_corrector", {}, 0.25),
        ("theta", {"theta": 0.4}, 1.25),
        ("dufort_frankel", {"drift": 0.05}, 2),
        ("hopscotch", {"drift": 0.05}, 2),
        *[(s, {}, math.inf) for s in ("dufort_frankel", "hopscotch")],
        *[
            (s, {"drift": 1}, math.inf)
            for s in (
                "crank_nicolson",
                "implicit",
                "bdf2",
                "tr_bdf2",
                "douglas",
                "hundsdorfer_verwer",
            )
        ],
    ],
)
def test_largest_stable_step_matches_theory(scheme, keywords, limit):
    assert analysis.largest_stable_step(scheme, **HEAT | keywords) == pytest.approx(limit, rel=1e-2)


def test_distortion_matches_tavella_randall_equation_3_154():
    dissipation, dispersion = analysis.distortion(0.05, drift=0.1, **HEAT)
    assert 1 - dissipation == pytest.approx(0.05**2 / 12, rel=1e-3)
    assert 1 - dispersion == pytest.approx(0.05**2 / 6, rel=1e-3)


def test_explicit_step_at_third_of_limit_cancels_dissipation_error():
    dissipation, dispersion = analysis.distortion(
        0.1, drift=0, scheme="explicit", dt=0.25 / 3, **HEAT
    )
    assert dissipation == pytest.approx(1, abs=1e-6)
    assert math.isnan(dispersion)


@pytest.mark.parametrize("scheme", ["crank_nicolson", "bdf2", "dufort_frankel", "hopscotch"])
def test_distortion_tends_to_spatial_distortion_for_short_steps(scheme):
    stepped = analysis.distortion(ANGLES[1:4], drift=0.1, scheme=scheme, dt=1e-3, **HEAT)
    assert np.array(stepped) == pytest.approx(
        np.array(analysis.distortion(ANGLES[1:4], drift=0.1, **HEAT)), abs=1e-4
    )


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: analysis.amplification("hopscotch", -1), "scheme"),
        (lambda: analysis.amplification("theta", -1), "theta"),
        (lambda: analysis.amplification("implicit", math.nan), "z"),
        (lambda: analysis.von_neumann("explicit", 1, dt=0, **HEAT), "dt"),
        (lambda: analysis.distortion(1, drift=0, dt=0.1, **HEAT), "scheme"),
    ],
)
def test_stability_functions_reject_invalid_arguments(call, name):
    with pytest.raises(ValueError, match=name):
        call()
