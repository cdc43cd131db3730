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
