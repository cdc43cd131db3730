"""What each release stored, by `tests/stored/write.py`, still opens whole and fills."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xarray_mpr import fill

OPTIONS = {"raster": {}, "lines": {"dims": "time"}, "series": {"across": "time"}}
CASES = [("0.1.0", "raster"), ("0.1.0", "lines"), *((each, name) for each in ("0.2.0", "0.3.0") for name in OPTIONS)]


def load(release, name, kind):
    return xr.load_dataset(Path(__file__).parent / "stored" / release / f"{name}_{kind}.nc")


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_stored_model_fills_as_its_release_did(release, name, wrap):
    then = load(release, name, "result")
    now = fill(wrap(then["input"]), model=load(release, name, "model"), **OPTIONS[name]).compute()
    xr.testing.assert_equal(now["flag"], then["flag"])
    gaps = then["flag"].values == 1
    assert np.sqrt(np.mean(((now["mean"] - then["mean"]) / then["std"]).values[gaps] ** 2)) < 0.25
    assert np.median((now["std"] / then["std"]).values[gaps]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_stored_result_has_all_that_a_new_one_has(release, name):
    then = load(release, name, "result")
    now = fill(then["input"], **OPTIONS[name])
    assert then.attrs["mpr_version"] == release and set(then.attrs) <= set(now.attrs)
    assert {key: each.dims for key, each in now.items()} == {key: then[key].dims for key in then if key != "input"}
    meanings = [ds["flag"].attrs["flag_meanings"] for ds in (now, then)]
    assert meanings[0].startswith(meanings[1])
    if name == "raster":
        assert then.mpr.plot().axes
        plt.close("all")


def test_a_stored_joint_model_warns_of_other_units():
    with pytest.warns(UserWarning, match="other units"):
        fill(100 * load("0.2.0", "series", "result")["input"], across="time", model=load("0.2.0", "series", "model"))
