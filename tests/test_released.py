"""Every name, argument and flag of a release keeps working. Add to this file; never take from it."""

import inspect

import numpy as np
import pytest
import rioxarray
import xarray as xr

import xarray_mpr as mpr
from tests.support import cloudy
from xarray_mpr import synthetic
from xarray_mpr.cli.main import main

DA = cloudy().rename("z").assign_coords(y=np.arange(40.0), x=np.arange(50.0))
DIMS, SEA = ("y", "x"), DA["x"] < 45
READING = {"transform": "log", "domain": SEA, "nodata": -1}
FITTING = READING | {"model": "paper", "periodic": False}
FILLING = FITTING | {
    "temperature": 0.1,
    "samples": 8,
    "realizations": 1,
    "quantiles": [0.5],
    "max_distance": 3,
    "bounds": (1, 99),
    "sampler": mpr.Hybrid(),
    "halo": 16,
    "seed": 1,
    "progress": False,
}
SERIES = xr.concat([DA.roll(x=k) + k for k in range(4)], xr.DataArray(xr.date_range("2020", periods=4), dims="time"))
JOINING = {
    "across": "time",
    "max_area": 500,
    "enclosed": True,
    "circular": None,
    "obs_std": 0.5,
    "weights": 1 + 0 * DA["x"],
    "robust": "low",
    "max_gap": "3D",
}


def test_the_public_names():
    released = "Hybrid MPRWarning Model Multiscale __version__ energy fill fill_dataset fit from_angles score"
    assert set(mpr.__all__) == {*released.split(), "synthetic", "temperature", "to_angles", "validate"}
    assert issubclass(mpr.MPRWarning, UserWarning)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (
            mpr.Model,
            {
                "q": 0.4,
                "interaction": "gaussian",
                "stiffness": 2.0,
                "anisotropy": (2, 1, 0),
                "local_temperature": False,
                "local_anisotropy": True,
                "seasons": False,
                "motion": True,
            },
        ),
        (
            mpr.Hybrid,
            {
                "check_every": 2,
                "fit_window": 9,
                "target_acceptance": 0.2,
                "adaptation_sweeps": 2,
                "max_sweeps": 99,
                "start": "cold",
            },
        ),
        (mpr.Multiscale, {"sweeps": 3, "metropolis_sweeps": 1}),
    ],
)
def test_settings_by_name_and_by_position(kind, values):
    assert kind(*values.values()) == kind(**values)
    assert {name: getattr(kind(**values), name) for name in values} == values


def test_fill():
    out = mpr.fill(da=DA, dims=DIMS, **FILLING)
    assert list(out) == ["mean", "std", "flag", "reduced_temperature", "realizations", "quantiles"]
    assert set(np.unique(out["flag"])) == {0, 1, 2, 3}
    xr.testing.assert_identical(DA.mpr.fill(DIMS, **FILLING), out)
    both = mpr.fill_dataset(ds=DA.to_dataset(), variables=["z"], dims=DIMS, **FILLING)
    assert list(both) == ["z", "z_std", "z_flag", "z_realizations", "z_quantiles"]
    xr.testing.assert_identical(DA.to_dataset().mpr.fill("z", **FILLING), both)


def test_fill_of_a_series():
    out = SERIES.mpr.fill(at=SERIES["time"].values[1:3], **JOINING)
    assert out.sizes["time"] == 2 and out["mean"].notnull().any()
    assert "joint_terms" in SERIES.mpr.fit(across="time", covariates=DA["x"] * DA["y"], obs_std="auto", robust=True)


def test_the_defaults_of_fill():
    defaults = {name: each.default for name, each in inspect.signature(mpr.fill).parameters.items()}
    given = {"model": "auto", "transform": "linear", "samples": 100, "realizations": 0, "periodic": "auto", "seed": 0}
    assert {name: defaults[name] for name in FILLING} == dict.fromkeys(FILLING) | given | {"progress": False}
    later = {"enclosed": False, "circular": "auto", "robust": False}
    assert {name: defaults[name] for name in JOINING} == dict.fromkeys(JOINING) | later


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fit", FITTING),
        ("energy", FITTING),
        ("temperature", FITTING | {"method": "matching"}),
        ("to_angles", READING),
        ("validate", FILLING | {"pattern": "thinning", "repeats": 1, "fraction": 0.2, "size": 5}),
    ],
)
def test_functions_and_their_methods(name, options):
    xr.testing.assert_identical(getattr(mpr, name)(da=DA, dims=DIMS, **options), getattr(DA.mpr, name)(DIMS, **options))


def test_what_takes_a_result():
    angles = DA.mpr.to_angles()
    xr.testing.assert_allclose(mpr.from_angles(angles=angles), DA)
    xr.testing.assert_identical(angles.mpr.from_angles(), mpr.from_angles(angles))
    scores = mpr.score(truth=DA.fillna(50), filled=DA.mpr.fill(), dims=DIMS)
    assert set(scores) == {"aae", "are", "aare", "rase", "r", "crps", "coverage", "count", "calibration"}


def test_plots():
    import matplotlib.pyplot as plt

    stack, axes = DA.expand_dims(time=2), plt.subplots(3)[1]
    assert stack.to_dataset().mpr.fill().mpr.plot(variable="z", time=1).axes
    assert stack.mpr.fit().mpr.plot_energy(ax=axes[0], time=1) is axes[0].figure
    assert DA.mpr.validate(repeats=1).mpr.plot_calibration(ax=axes[1]) is axes[1].figure
    assert DA.mpr.plot_relaxation(DIMS, sampler=mpr.Hybrid(), seed=1, ax=axes[2], temperature=0.1, **FITTING).axes
    plt.close("all")


def test_synthetic():
    field = {"shape": (4, 5), "kappa": 0.3, "nu": 1.0, "mean": 1.0, "std": 0.5, "seed": 2}
    xr.testing.assert_equal(synthetic.lognormal(**field), np.exp(synthetic.matern(**field)))
    assert synthetic.thinning(shape=10, fraction=0.2, seed=1).sum() == 20
    assert synthetic.clouds(shape=10, fraction=0.2, size=3, seed=1).sum() == 20
    assert synthetic.block(shape=10, size=3, seed=1).sum() == 9


def test_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DA.to_dataset().assign(sea=SEA.astype("i1")).to_netcdf("in.nc")
    shared = (
        "--dims y x --model paper --transform log --temperature 0.1 --samples 8 --domain sea --max-distance 3 "
        "--bounds 1 99 --nodata -1 --periodic false --sampler hybrid --halo 16 --seed 1 --overwrite --quiet"
    )
    assert main(f"fill in.nc out.nc --variable z --realizations 1 --quantiles 0.5 {shared}".split()) == 0
    assert main(f"fill in.nc out.tif --var z --std std.tif {shared}".split()) == 0
    expected = DA.mpr.fill(**FILLING)
    np.testing.assert_array_equal(xr.load_dataset("out.nc")["z_quantiles"], expected["quantiles"])
    np.testing.assert_array_equal(rioxarray.open_rasterio("std.tif")[0], expected["std"])
    for words, shown in (("--version", mpr.__version__), ("fill --help", "--scheduler ADDRESS")):
        with pytest.raises(SystemExit, match="0"):
            main(words.split())
        assert shown in capsys.readouterr().out


def test_flags_of_a_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for day, scene in enumerate(SERIES.drop_vars("time"), 1):
        layers = {"z": scene, "qa": xr.ones_like(scene), "slope": DA["x"] * DA["y"]}
        xr.Dataset(layers).to_netcdf(f"in/{day}-1-2020.nc")
    flags = (
        "--var z --date-format %d-%m-%Y --across time --covariates slope --mask qa --good 0,1 --obs-std 0.5 "
        "--weights qa --robust low --max-gap 3D --seasons false --motion --max-area 500 --enclosed --circular none"
    )
    assert main(f"fill in out/ --keep-type {flags}".split()) == 0
    assert len(list((tmp_path / "out").iterdir())) == 4
