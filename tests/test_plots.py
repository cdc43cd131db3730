import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.support import cloudy, grid
from xarray_mpr import energy, fill

DAYS = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
STACK = grid([cloudy(), cloudy(seed=1)], coords={"time": DAYS}, name="sst", attrs={"units": "K"})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def panels(figure):
    return {ax.get_title(): ax.collections[0] for ax in figure.axes if ax.get_title()}


@pytest.mark.parametrize("time", ["2020-01-02", 1, -1])
def test_the_panels_show_the_chosen_slice_on_one_scale(wrap, time):
    out = fill(wrap(STACK.transpose("x", "time", "y")), realizations=2)
    figure = out.mpr.plot(time=time, realization=1)
    shown, day = panels(figure), out.isel(time=1, realization=1).transpose("y", "x")
    expected = {
        "Data": STACK[1],
        "Mean": day["mean"],
        "Realization": day["realizations"],
        "Standard deviation": day["std"],
    }
    for title, values in expected.items():
        np.testing.assert_array_equal(shown[title].get_array().filled(np.nan), values)
    assert shown["Data"].get_clim() == shown["Mean"].get_clim() == shown["Realization"].get_clim()
    assert {"sst [K]", "std [K]"} <= {ax.get_xlabel() for ax in figure.axes}


@pytest.mark.parametrize(
    ("coords", "first_row_on_top"),
    [
        ({}, True),
        ({"y": np.arange(40)}, False),
        ({"y": -np.arange(40)}, True),
        ({"lat": (("y", "x"), np.indices((40, 50))[0])}, False),
    ],
)
def test_north_is_up(coords, first_row_on_top):
    mesh = panels(fill(cloudy().assign_coords(coords)).mpr.plot())["Mean"]
    first, last = mesh.axes.transData.transform(mesh.get_coordinates()[[0, -1], 0])[:, 1]
    assert (first > last) == first_row_on_top


def test_a_stack_needs_a_choice():
    with pytest.raises(ValueError, match="time=0"):
        fill(STACK).mpr.plot()
    with pytest.raises(ValueError, match="variable="):
        STACK.to_dataset().assign(other=STACK).mpr.fill().mpr.plot(time=0)
    assert len(panels(STACK.to_dataset().mpr.fill().mpr.plot(time=0))) == 3


def test_a_line_is_drawn_as_a_line():
    out = fill(cloudy()[5])
    np.testing.assert_array_equal(out.mpr.plot().axes[0].lines[0].get_ydata(), out["mean"])


def test_energy_and_calibration_curves():
    fitted, scores = STACK.mpr.fit(), STACK[0].mpr.validate(repeats=1)
    points, line = fitted.mpr.plot_energy(time=0).axes[0].lines[:2]
    np.testing.assert_array_equal(points.get_ydata(), fitted["sample_energy"][0, :, 0])
    np.testing.assert_array_equal(line.get_ydata(), fitted["model_energy"][0, :, 0])
    np.testing.assert_allclose(scores.mpr.plot_calibration().axes[0].lines[-1].get_ydata(), scores["calibration"][0])


def test_the_energy_relaxes_to_that_of_the_data():
    da = cloudy((100, 100), 4)
    course = da.mpr.plot_relaxation().axes[0].lines[0].get_ydata()
    assert course[0] > course[-1] + 0.1
    assert 1 + course[-1] == pytest.approx(1 + float(energy(da)), rel=0.1)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fill(cloudy()).mpr.plot()


@pytest.mark.parametrize("cell", [{"y": 3, "x": 4}, {"y": 3.2, "x": 104.4}, {"y": 3, "x": 104}])
def test_one_cell_through_time(wrap, cell):
    values = np.array([cloudy().fillna(50) + day for day in range(3)])
    values[1, 3, 4] = np.nan
    out = fill(wrap(grid(values, coords={"y": np.arange(40), "x": 100.0 + np.arange(50)})), realizations=1)
    (ax,), own = out.mpr.plot(**cell).axes, out.isel(y=3, x=4, realization=0)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    for title, expected in (("Data", values[:, 3, 4]), ("Mean", own["mean"]), ("Realization", own["realizations"])):
        np.testing.assert_array_equal(lines[title], expected)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 1, 1]) == pytest.approx(2 * 1.96 * float(own["std"][1]))
    assert ax.get_title() == "y = 3, x = 104"


def test_a_result_without_a_std():
    out = STACK.to_dataset().mpr.fill(samples=0)
    assert set(panels(out.mpr.plot(time=0))) == {"Data", "Mean"}
    assert not out.mpr.plot(y=0, x=0).axes[0].collections


@pytest.mark.parametrize(
    ("name", "units", "shown"),
    [("cost in $", "$_{", r"cost in \$ [\$_{]"), ("$^$", "", r"\$^\$"), ("area", "$m^2$", "area [$m^2$]")],
)
def test_dollar_signs_in_labels(name, units, shown):
    figure = fill(cloudy().assign_attrs(long_name=name, units=units)).mpr.plot()
    figure.canvas.draw()
    assert shown in {ax.get_xlabel() for ax in figure.axes}


def by_label(figure):
    return dict(zip(*figure.axes[0].get_legend_handles_labels()[::-1], strict=True))


@pytest.fixture(scope="module")
def spoilt():
    """A series with an outlier at (3, 5, 7), and its fill."""
    values = np.linspace(0, 1, 6)[:, None, None] + 0.01 * np.random.default_rng(0).standard_normal((6, 12, 14))
    values[3, 5, 7], values[1, 5, 7] = 0.3, np.nan
    da = grid(values, coords={"time": DAYS[0] + np.arange(6) * np.timedelta64(1, "D")})
    return da, fill(da, across="time", robust=True)


def test_a_cell_shows_its_observations_their_errors_and_those_replaced(spoilt, wrap):
    da, out = spoilt
    std = 0.01 * grid(np.arange(1.0, 7)[:, None, None] * np.ones(da.shape))
    drawn = by_label(out.mpr.plot(y=5, x=7, observed=wrap(da.transpose("x", "time", "y")), obs_std=std))
    cell, kept = da.values[:, 5, 7], [0, 2, 4, 5]
    assert drawn["Replaced"].get_ydata().tolist() == [0.3]
    assert np.flatnonzero(drawn["Data"].get_ydata() == cell).tolist() == kept
    ends = np.array(drawn["95% error of the data"].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, cell[kept, None] + np.outer(std[kept, 5, 7], [-1.96, 1.96]))


def test_an_estimate_is_never_drawn_as_data(spoilt):
    _, out = spoilt
    drawn = by_label(out.mpr.plot(y=5, x=7))
    assert np.flatnonzero(np.isnan(drawn["Data"].get_ydata())).tolist() == [1, 3]
    assert drawn["Replaced"].get_ydata() == out["mean"].values[3, 5, 7]
    assert np.argwhere(panels(out.mpr.plot(time=3))["Data"].get_array().mask).tolist() == [[5, 7]]
    noisy = out.assign(mean=out["mean"].assign_attrs(mpr_obs_std=0.01))
    assert "Mean where observed" in by_label(noisy.mpr.plot(y=5, x=7))


def test_observations_follow_the_dates_of_the_result_and_must_share_its_grid(spoilt):
    da, out = spoilt
    assert by_label(out.isel(time=[2, 3]).mpr.plot(y=5, x=7, observed=da))["Replaced"].get_ydata().tolist() == [0.3]
    with pytest.raises(ValueError, match="observed is not aligned"):
        out.mpr.plot(y=5, x=7, observed=da[:, 1:])
    with pytest.raises(ValueError, match="as observed="):
        out.mpr.plot(y=5, x=7, obs_std=0.1)
