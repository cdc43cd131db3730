"""The joint solver, its draws and its std, against a sparse solve."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from tests.core.joint.stacks import clouded, evolving
from tests.support import WIDE, precision
from xarray_mpr import Model, fill, fit, synthetic
from xarray_mpr.core.grid.windows import cut, spans


def exact(da, fitted, inside, periodic=False):
    """The mean in every gap, some gaps' places among them, and their std, under a stored joint model."""
    window = fitted.isel(mpr_window=0)
    unit = window["joint_radius"].values / (np.pi / 2)
    mass, bond, stiffness = window["joint_terms"].values / unit / unit[:, None]
    laplacian = precision(inside, 0, window["joint_lattice"].values, periodic)
    matrix = sp.csr_array(
        sp.kron(mass, sp.identity(inside.size)) + sp.kron(bond, laplacian) + sp.kron(stiffness, laplacian @ laplacian)
    )
    free, known = (np.flatnonzero(inside & (np.isnan(da.values) == gap)) for gap in (True, False))
    solve = splu(sp.csc_matrix(matrix[free][:, free]), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    values, levels = da.values.copy(), np.nanmean(da.values, axis=(1, 2))
    for _ in range(15):  # the mass pulls each slice toward its own mean
        level = np.repeat(levels, inside.size)
        values.flat[free] = level[free] + solve(-matrix[free][:, known] @ (values.flat[known] - level[known]))
        levels = values[:, inside].mean(axis=1)
    places = np.unique(np.random.default_rng(0).integers(free.size, size=150))
    probes = np.zeros((free.size, places.size))
    probes[places, np.arange(places.size)] = 1
    variance = (probes * solve(probes)).sum(axis=0) * float(window["joint_factor"][0])
    return values.flat[free], places, np.sqrt(variance)


@pytest.mark.parametrize("case", ["clouds", "coast", "shared gaps", "circle"])
def test_mean_std_and_realizations_match_a_sparse_solve(case):
    da, inside = clouded(evolving(6, (30, 40)), 0.35), np.ones((30, 40), bool)
    if case == "coast":
        inside[:12, 25:] = False
    if case == "shared gaps":
        da[:, 8:22, 10:26] = np.nan
    options = {"across": "time", "periodic": case == "circle", "domain": da[0].copy(data=inside)}
    fitted = fit(da, model=Model(local_temperature=False), **options)
    out = fill(da, model=fitted, bounds=WIDE, realizations=60, **options)
    mean, places, std = exact(da, fitted, inside, case == "circle")
    gaps = out["flag"].values == 1
    assert np.sqrt(np.mean(((out["mean"].values[gaps] - mean)[places] / std) ** 2)) < 0.08
    ratio = out["std"].values[gaps][places] / std
    assert ratio.mean() == pytest.approx(1, abs=0.08) and ratio.std() < 0.15
    drawn = (out["realizations"] - out["mean"]).values[:, gaps][:, places] / std
    assert drawn.std() == pytest.approx(1, abs=0.05)


def test_the_error_of_a_mean_over_dates_comes_out_right():
    """Under a lasting cloud the errors of all dates agree, so their mean is nearly as unsure as each."""
    truth = evolving(12, (64, 64), 0.98)
    out = fill(clouded(truth, 0.1).where(~synthetic.clouds(64, 0.3, 8)), across="time", realizations=30)
    lasting = (out["flag"] == 1).all("time")
    z = ((out["mean"] - truth).mean("time") / out["realizations"].mean("time").std("realization")).where(lasting)
    assert float(np.sqrt((z**2).mean())) == pytest.approx(1, abs=0.25)


def test_no_step_where_tiles_meet():
    truth = evolving(4, (120, 900), 0.9)
    da = clouded(truth, 0.1)
    da[1:3, 10:110, 380:660] = np.nan
    da[:, 30:90, 430:600] = np.nan
    out = fill(da, across="time", realizations=4).isel(y=slice(45, 75), x=slice(470, 570))
    assert float(out["std"].mean()) == pytest.approx(1, abs=0.25)  # that of the field, which no date shows here
    for name, factor in (("mean", 1.8), ("std", 2), ("realizations", 1.35)):
        steps = abs(out[name].diff("x"))
        steps = steps.mean([dim for dim in steps.dims if dim != "x"])
        assert float(steps[38:62].max()) < factor * float(steps.median()), name


def test_no_step_where_windows_meet():
    """With the same gap on every date, a realization's departure changes but slowly."""
    da = evolving(70, (24, 24), 0.97).where(~synthetic.block(24, 10))
    out = fill(da, across="time", realizations=12)
    drawn = ((out["realizations"] - out["mean"]) / out["std"]).where(da.isnull())
    steps = np.sqrt((drawn.diff("time") ** 2).mean(["realization", "y", "x"]))
    assert float(steps.max() / steps.median()) < 1.5 and float(steps.median()) < 0.5  # 1.4 if they were independent
    assert float(drawn.std(["realization", "y", "x"]).min()) > 0.8


@pytest.mark.parametrize("bands", [1, 2, 3, 5, 13, 40])
@pytest.mark.parametrize("cells", [100, 10**6])
def test_windows_fill_each_step_once_and_count_the_dates_with_data(bands, cells):
    rng = np.random.default_rng(0)
    for length in range(1, 400, 7):
        held, owned = np.flatnonzero(rng.random(length) < rng.choice([0, 0.05, 0.5, 1])), []
        for span in spans(length, bands, cells, True, cells > 10**5):
            found = cut(span, held[np.isin(held, span.reads)])
            assert len(found) <= span.slots
            for window in found:
                owned += window.owns
                assert 0 < len(window.dates) <= span.size and set(window.owns) & set(held) <= set(window.dates)
        assert owned == list(range(length))
