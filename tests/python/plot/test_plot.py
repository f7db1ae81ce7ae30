"""Each plot shows the values of its result."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.05, 0.25)
PUT = fd.Vanilla("put", 100, 1, "american")
GRID = fd.FiniteDifference(41, 10)


@pytest.fixture(autouse=True)
def _use_headless_backend():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def solve_on_grid(contract=PUT, model=STOCK):
    return fd.price(contract, model, method=GRID, solution=True)


def solve_heston():
    return solve_on_grid(model=fd.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.7))


def test_plot_greeks_overlays_results_on_shared_axes():
    figure = fd.plot.greeks(solve_on_grid(), limits=(80, 120), label="American")
    fd.plot.greeks(european := solve_on_grid(PUT.replace(exercise="european")), ax=figure.axes)
    assert [len(panel.lines) for panel in figure.axes] == [2, 2, 2]
    assert figure.axes[0].lines[0].get_xdata().min() >= 80
    assert np.interp(100, *figure.axes[2].lines[1].get_data()) == pytest.approx(
        european.gamma, rel=1e-3
    )


def test_plot_surface_spans_values_within_limits():
    result = solve_heston()
    panel = fd.plot.surface(result, limits=((0, 1e9), (0, 1e9))).axes[0]
    assert panel.zz_dataLim.intervalx[1] == pytest.approx(result.solution.values.max())


def test_plot_surface_is_viewed_from_low_side():
    heston = fd.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.7)
    put, call = (
        fd.plot.surface(solve_on_grid(PUT.replace(kind=k), heston)) for k in ("put", "call")
    )
    assert call.axes[0].azim < -90 < put.axes[0].azim


def test_plot_exercise_boundary_draws_line_or_points():
    result = solve_on_grid()
    upper = fd.plot.exercise_boundary(result).axes[0].lines[1].get_ydata()
    assert upper == pytest.approx(result.solution.exercise_boundary.upper)
    bermudan = fd.plot.exercise_boundary(solve_on_grid(PUT.replace(exercise=[0.3, 0.6, 1]))).axes[0]
    assert {len(line.get_xdata()) for line in bermudan.lines} == {1}


def test_plot_grid_draws_line_per_node():
    assert len(fd.plot.grid(solve_heston()).axes[0].lines) == 82
    assert fd.plot.grid(solve_on_grid()).axes[0].get_xlim() == (0, 1)


def test_plot_tree_draws_segment_per_branch():
    *branches, nodes = fd.plot.tree(fd.Binomial(4).tree(PUT, STOCK)).axes[0].collections
    assert [len(collection.get_segments()) for collection in branches] == [2, 4, 6, 8]
    assert len(nodes.get_offsets()) == 15


def test_plot_spectrum_shows_amplification_factors():
    operator = fd.analysis.operator(PUT, STOCK, GRID)
    panel = fd.plot.spectrum(operator, 0.1, ["explicit"]).axes[1]
    assert panel.lines[1].get_ydata() == pytest.approx(1 + 0.1 * operator.eigenvalues().real)


def test_plot_convergence_draws_curve_per_method():
    study = fd.analysis.convergence(PUT, STOCK, [GRID, fd.Binomial(10)], grids=2, exact=8)
    lines = fd.plot.convergence(study).axes[0].lines
    assert np.concatenate([line.get_ydata() for line in lines]) == pytest.approx(
        abs(study["error"])
    )


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: fd.plot.greeks(fd.price(PUT, STOCK)), "solution=True"),
        (lambda: fd.plot.greeks(solve_heston()), "surface"),
        (lambda: fd.plot.surface(solve_on_grid()), "greeks"),
        (lambda: fd.plot.greeks(solve_on_grid(), limits=(1e6, 2e6)), "limits"),
        (lambda: fd.plot.surface(solve_heston(), limits=(80, 120)), "lower, upper"),
        (
            lambda: fd.plot.exercise_boundary(solve_on_grid(PUT.replace(exercise="european"))),
            "no exercise",
        ),
    ],
)
def test_plots_reject_invalid_arguments(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


@pytest.mark.parametrize(
    ("contract", "model", "names"),
    [
        (PUT, fd.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.5), ("spot", "variance")),
        (fd.Bond(1), fd.Vasicek(0.04, 0.3, 0.05, 0.01), ("short rate",)),
        (fd.Bond(1), fd.HullWhite(0.04, 0.05, 0.01), ("short rate",)),
        (fd.Bond(1), fd.G2(0.04, 0.1, 0.01, 0.5, 0.01, 0), ("x", "y")),
        (
            fd.Bond(1),
            fd.BrennanSchwartz(0.04, 0.05, 0.1, 0.1, 0.1, 0),
            ("short rate", "consol yield"),
        ),
        (fd.Bond(1), fd.DefaultIntensity(0.04, 0.02, 0, 0.3, 0, 0.4), ("hazard",)),
    ],
)
def test_plot_axes_are_labelled_by_model_factors(contract, model, names):
    result = fd.price(contract, model, method=fd.FiniteDifference(21, 4), solution=True)
    assert result.solution.slices[-1].factors == names
    draw = fd.plot.greeks if len(names) == 1 else fd.plot.surface
    assert draw(result).axes[0].get_xlabel() == names[0]
    assert fd.plot.grid(result).axes[0].get_ylabel() == names[-1]


def test_plots_draw_barriers_while_active():
    window = fd.Steps([0.5, 1], [None, 130])
    result = fd.price(fd.Barrier(PUT, lower=80, upper=window), STOCK, method=GRID, solution=True)
    assert [line.get_xdata()[0] for line in fd.plot.greeks(result).axes[0].lines[1:2]] == [80]
    for draw in (fd.plot.grid, fd.plot.exercise_boundary):
        lower, upper = draw(result).axes[0].lines[-2:]
        times, levels = map(np.array, upper.get_data())
        assert set(lower.get_ydata()) == {80}
        np.testing.assert_array_equal(levels, np.where(times > 0.5, 130, np.nan))


def test_plot_vega_map_draws_cell_per_table_node():
    table = fd.LocalVolTable([80, 100, 120], [0, 1], np.full((2, 3), 0.2))
    risk = fd.risk(fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.03, table))
    cells = fd.plot.vega_map(risk).axes[0].collections[0].get_array()
    assert np.array_equal(cells.reshape(3, 2), risk["vol"].T)
    with pytest.raises(ValueError, match="rate must be a LocalVolTable"):
        fd.plot.vega_map(risk, name="rate")
