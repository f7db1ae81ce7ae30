"""The plots of a fit show the fit's values."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fdprice as fd
import surfaces

OPTIONS, VOLS = surfaces.build_quotes((0.5, 1.0), 5)


@pytest.fixture(scope="module")
def fit():
    yield fd.fit_smile(surfaces.MARKET, OPTIONS, vols=VOLS)
    plt.close("all")


def test_plot_smile_draws_fitted_vols_and_spreads(fit):
    curves, residual_axes = fd.plot.smile(fit, bid=VOLS - 0.002, ask=VOLS + 0.001).axes
    line = next(line for line in curves.lines if line.get_label() == "1y")
    is_out_of_the_money = (OPTIONS.kind[1] == "put") == (OPTIONS.strike[1] < 100 * np.exp(0.02))
    assert line.get_ydata() == pytest.approx(100 * VOLS[1, is_out_of_the_money], abs=0.01)
    assert residual_axes.collections[0].get_segments()[0][:, 1] == pytest.approx([-20, 10])


def test_plot_local_vol_and_by_quote_draw_values_at_correct_coordinates(fit):
    mesh = fd.plot.local_vol(fit).axes[0].collections[0].get_array()
    lowest = np.interp(0.98 * OPTIONS.strike.min(), fit.model.vol.spots, fit.model.vol.vols[1])
    assert np.reshape(mesh, (2, -1))[1, 0] == pytest.approx(100 * lowest, rel=0.01)
    dots = fd.plot.by_quote(fit, VOLS).axes[0].collections[0]
    assert list(dots.get_offsets()[-1]) == pytest.approx([OPTIONS.strike.flat[VOLS.argmax()], 1])


def test_fit_plots_reject_invalid_arguments(fit):
    with pytest.raises(ValueError, match="both bid and ask"):
        fd.plot.smile(fit, bid=VOLS)
    with pytest.raises(ValueError, match="values must have the quotes' shape"):
        fd.plot.by_quote(fit, VOLS[0])
