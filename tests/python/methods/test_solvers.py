"""Every linear solver gives the same solution, and reports its iterations and failures."""

import contextlib
import pickle
import signal

import numpy as np
import pytest

import fdprice as fd
from fdprice.transforms import Dirichlet, Neumann
from uniform_grids import build_plain_method, build_uniform_axis, solve_grid_values

STOCK = fd.BlackScholes(100, 0.05, 0.25)
PUT = fd.Vanilla("put", 100, 1)
AMERICAN = PUT.replace(exercise="american")
TWO_ASSETS = fd.MultiAsset([100, 100], 0.045, [0.25, 0.35], -0.65, [0.05, 0.07])
BASKET = fd.Basket("call", 100, 1, [0.58, 0.42])
HESTON = fd.Heston(10, 0.1, 0.0625, 5, 0.16, 0.9, 0.1)
GRID = build_plain_method(
    31,
    10,
    "crank_nicolson",
    [build_uniform_axis("linear", 0, 300), build_uniform_axis("linear", 0, 400)],
)
RELAXATIONS = ["sor", "ssor", "gauss_seidel", "jacobi"]
KRYLOV = [
    fd.LinearSolver(name, preconditioner=preconditioner)
    for name in ("bicgstab", "gmres", "qmr")
    for preconditioner in ("ilu", "ssor", "diagonal", "none")
]


def count_iterations(solver, contract=BASKET, model=TWO_ASSETS, grid=GRID):
    return fd.price(contract, model, method=grid.replace(solver=solver)).iterations


@pytest.mark.parametrize("solver", [*KRYLOV, "cg", *RELAXATIONS], ids=str)
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_iterative_solver_matches_lu_in_two_factors(solver, exercise):
    trade = BASKET.replace(exercise=exercise), TWO_ASSETS
    direct = solve_grid_values(*trade, GRID.replace(solver="lu"))
    assert solve_grid_values(*trade, GRID.replace(solver=solver)) == pytest.approx(direct, abs=2e-5)


@pytest.mark.parametrize("solver", ["lu", "bicgstab", "gmres", "qmr", *RELAXATIONS])
@pytest.mark.parametrize("contract", [PUT, AMERICAN], ids=["European", "American"])
@pytest.mark.parametrize("boundary", ["linear", "equation", Dirichlet(0), Neumann(0)], ids=str)
def test_iterative_solver_matches_tridiagonal_in_one_factor(solver, contract, boundary):
    grid = build_plain_method(
        61, 40, "crank_nicolson", build_uniform_axis("linear", 0, 240, upper_boundary=boundary)
    )
    direct = solve_grid_values(contract, STOCK, grid.replace(exercise="brennan_schwartz"))
    assert solve_grid_values(contract, STOCK, grid.replace(solver=solver)) == pytest.approx(
        direct, abs=1e-5
    )


def test_relaxation_sweep_counts_match_theory():
    """Young's theory needs diagonal dominance, and so a Dirichlet upper boundary."""
    grid = build_plain_method(
        401, 10, "implicit", build_uniform_axis("log", 40, 250, upper_boundary=Dirichlet(0))
    )
    jacobi, seidel, sor = (
        count_iterations(s, PUT, STOCK, grid) for s in ("jacobi", "gauss_seidel", "sor")
    )
    assert jacobi / seidel == pytest.approx(2, rel=0.1)
    assert sor < seidel / 8
    assert count_iterations(fd.LinearSolver("sor", relaxation=1), PUT, STOCK, grid) == seidel


@pytest.mark.parametrize("boundary", ["linear", Dirichlet(0)], ids=str)
def test_sor_selects_near_optimal_relaxation(boundary):
    grid = build_plain_method(
        201, 10, "implicit", build_uniform_axis("log", 40, 250, upper_boundary=boundary)
    )
    counts = []
    for weight in np.arange(1.4, 1.9, 0.05):
        with contextlib.suppress(RuntimeError):
            counts.append(
                count_iterations(fd.LinearSolver("sor", relaxation=weight), PUT, STOCK, grid)
            )
    assert count_iterations("sor", PUT, STOCK, grid) < 1.25 * min(counts)


def test_stronger_preconditioner_reduces_iterations():
    ilu, ssor, diagonal = (count_iterations(solver) for solver in KRYLOV[:3])
    assert 0 < ilu <= ssor < diagonal
    assert count_iterations(None) == ilu
    assert count_iterations("lu") == 0


def test_ilu_is_exact_for_tridiagonal_matrix():
    grid = build_plain_method(101, 20, "implicit", build_uniform_axis("log", 40, 250))
    assert [count_iterations(name, PUT, STOCK, grid) for name in ("bicgstab", "gmres", "qmr")] == [
        20
    ] * 3


def test_bicgstab_warm_start_reduces_psor_iterations():
    grid, call = GRID.replace(nodes=61, exercise="psor"), BASKET.replace(exercise="american")
    psor_only, warm_started = (
        fd.price(call, TWO_ASSETS, method=grid.replace(solver=s)) for s in ("sor", None)
    )
    assert psor_only.iterations == 0 < warm_started.iterations
    assert 0 < warm_started.psor_iterations < psor_only.psor_iterations


@pytest.mark.parametrize("solver", ["bicgstab", "gmres", "qmr"])
def test_active_set_matches_psor_without_psor_iterations(solver):
    call, grid = BASKET.replace(exercise="american"), GRID.replace(solver=solver)
    result = fd.price(call, TWO_ASSETS, method=grid)
    assert result.psor_iterations == 0 < result.iterations
    psor_values = solve_grid_values(call, TWO_ASSETS, grid.replace(exercise="psor"))
    assert solve_grid_values(call, TWO_ASSETS, grid) == pytest.approx(psor_values, abs=2e-5)


@pytest.mark.parametrize("scheme", ["tr_bdf2", "crank_nicolson"])
def test_active_set_handles_dividend_and_very_short_step(scheme):
    dividends = [fd.CashDividend(0.5, 4), fd.CashDividend(0.5 + 1e-7, 4)]
    stock, grid = (
        STOCK.replace(dividends=dividends),
        build_plain_method(81, 20, scheme, build_uniform_axis("linear", 0, 240)),
    )
    direct = solve_grid_values(AMERICAN, stock, grid.replace(solver="lu"))
    assert solve_grid_values(AMERICAN, stock, grid.replace(solver="bicgstab")) == pytest.approx(
        direct, abs=1e-5
    )


def test_loose_solver_tolerance_saves_iterations_and_preserves_theta():
    loose, tight = (
        fd.price(BASKET, TWO_ASSETS, method=GRID.replace(solver=fd.LinearSolver(tol=tol)))
        for tol in (1e-6, 1e-12)
    )
    assert loose.iterations < tight.iterations
    assert loose.theta == pytest.approx(tight.theta, rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "theta", "order"),
    [
        ("implicit", None, 1),
        ("theta", 0.7, 1),
        ("crank_nicolson", None, 2),
        ("bdf2", None, 2),
        ("tr_bdf2", None, 2),
    ],
)
def test_unsplit_scheme_has_expected_order_in_two_factors(scheme, theta, order):
    method = GRID.replace(scheme=scheme, theta=theta, steps=16, rannacher_steps=2)
    study = fd.analysis.convergence(BASKET, TWO_ASSETS, method, grids=3, refine="time", exact=0)
    assert study["order"][-1] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("contract", "model", "published"),
    [
        (BASKET, TWO_ASSETS, 4.3535),  # Tavella and Randall, 2000, Table 4.6
        (fd.Vanilla("put", 10, 0.25, "american"), HESTON, 0.52003),  # Ikonen and Toivanen
    ],
    ids=["basket", "American Heston"],
)
def test_sparse_solver_meets_tolerance(contract, model, published):
    result = fd.price(contract, model, tol=1e-3, method=fd.FiniteDifference(solver="bicgstab"))
    assert (result.scheme, result.converged) == ("tr_bdf2", True)
    assert result.value == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize(
    ("contract", "model", "nodes"),
    [
        (fd.Barrier(fd.Vanilla("call", 10, 0.5), lower=8, upper=14, rebate=0.2), HESTON, [31, 15]),
        (fd.Barrier(fd.Vanilla("put", 10, 0.5), lower=8, knock="in"), HESTON, [31, 15]),
        (fd.Asian("call", 10, 0.5, [0.25, 0.5]), HESTON, [21, 11, 11]),
        (
            fd.Basket("put", 100, 1, [0.3, 0.3, 0.4], "american"),
            fd.MultiAsset(
                [100] * 3, 0.03, [0.2, 0.3, 0.25], [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
            ),
            13,
        ),
    ],
    ids=["barriers", "layers", "a state", "three factors"],
)
def test_sparse_solver_matches_adi(contract, model, nodes):
    adi, sparse = (
        fd.price(contract, model, method=fd.FiniteDifference(nodes, 60, scheme))
        for scheme in (None, "tr_bdf2")
    )
    assert sparse.value == pytest.approx(adi.value, rel=5e-4)
    assert sparse.deltas == pytest.approx(adi.deltas, rel=5e-3, abs=1e-4)


def test_sparse_solver_batch_matches_single_price():
    method = GRID.replace(solver="sor")
    batch = fd.price(
        BASKET.replace(strike=np.array([80, 100])), TWO_ASSETS, method=method, threads=1
    )
    psor_only = fd.price(BASKET, TWO_ASSETS, method=method)
    assert (batch.value[1], batch.iterations[1]) == (psor_only.value, psor_only.iterations)


@pytest.mark.parametrize("name", ["bicgstab", "gmres", "qmr", "cg", *RELAXATIONS])
def test_linear_solver_raises_at_max_iterations(name):
    with pytest.raises(RuntimeError, match=r"did not converge: after \d iterations the residual"):
        count_iterations(fd.LinearSolver(name, max_iterations=1))


def test_linear_solver_raises_on_divergence():
    drifting = fd.BlackScholes(100, 0.3, 0.01)
    with pytest.raises(RuntimeError, match="did not converge"):
        count_iterations(
            "jacobi",
            PUT,
            drifting,
            build_plain_method(201, 2, "implicit", build_uniform_axis("log", 50, 200)),
        )


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
@pytest.mark.parametrize("name", ["jacobi", "gmres"])
def test_signal_interrupts_linear_solver(name):
    solver = fd.LinearSolver(
        name, preconditioner="none" if name == "gmres" else None, max_iterations=10**9
    )
    previous_handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            count_iterations(
                solver,
                PUT,
                STOCK,
                build_plain_method(20_001, 1, "implicit", build_uniform_axis("log", 50, 200)),
            )
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous_handler)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.LinearSolver("bicgstb"), "Did you mean 'bicgstab'"),
        (lambda: fd.LinearSolver("sor", preconditioner="ilu"), "preconditioner"),
        (lambda: fd.LinearSolver("sor", relaxation=2), "relaxation"),
        (lambda: fd.LinearSolver("jacobi", relaxation=1.2), "relaxation"),
        (lambda: fd.LinearSolver(tol=0), "tol"),
        (lambda: fd.LinearSolver(max_iterations=0), "max_iterations"),
        (lambda: count_iterations("sor", grid=GRID.replace(scheme="douglas")), "unsplit"),
        (lambda: count_iterations("lu", grid=GRID.replace(nodes=401)), "solver lu takes at most"),
        (
            lambda: count_iterations(None, grid=GRID.replace(exercise="brennan_schwartz")),
            "one factor",
        ),
    ],
)
def test_linear_solver_rejects_invalid_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_method_with_linear_solver_pickles():
    method = GRID.replace(solver=fd.LinearSolver("gmres", preconditioner="ssor", relaxation=1.2))
    assert pickle.loads(pickle.dumps(method)) == method
