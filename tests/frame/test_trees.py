import numpy as np
import pytest
import xarray as xr

from tests.cli.files import Z, dataset, is_filled
from tests.support import never_computes


@pytest.fixture
def tree():
    one, table = dataset(v=Z), xr.Dataset({"table": (("a", "b"), [[1, np.nan]])}, attrs={"title": "gains"})
    root = one.drop_vars("v").assign(sea=(one["lat"] > 0) * (one["lon"] < 43) * np.int8(1))
    return xr.DataTree.from_dict({"/": root, "/day": one, "/night/deep": one + 1, "/empty": None, "/notes": table})


def test_every_grid_is_filled_and_all_else_stays(tree):
    before = tree.copy(deep=True)
    with never_computes():
        out = tree.chunk().mpr.fill(domain="sea", realizations=1)
    assert out.groups == tree.groups and out["notes"].identical(tree["notes"]) and set(out.data_vars) == {"sea"}
    for group in ("day", "night/deep"):
        xr.testing.assert_identical(
            out[group].to_dataset(), tree[group].to_dataset().mpr.fill(domain=tree["sea"], realizations=1)
        )
    assert tree.identical(before)


def test_variables_are_named_by_path(tree):
    out = tree.mpr.fill("night/deep/v")
    assert is_filled(out["night/deep/v"], Z + 1) and out["day"].identical(tree["day"])
    assert is_filled(tree["night"].mpr.fill("deep/v")["deep/v"], Z + 1)
    assert is_filled(tree.mpr.fill("v")["day/v"])
    with pytest.raises(ValueError, match="night/deep/v"):
        tree.mpr.fill("w")


def test_a_covariate_from_another_group_guides_and_is_not_filled(tree):
    truth = np.nan_to_num(Z, nan=45)
    tree["guide"] = xr.DataTree(dataset(height=-truth))
    out = tree.mpr.fill(covariates="guide/height")
    assert abs(out["day/v"] - truth).max() < 1 and out["guide"].identical(tree["guide"])


def test_empty_nodes_and_an_empty_list_of_covariates_do_no_harm():
    tree = xr.DataTree.from_dict({"/day": dataset(v=Z)})
    assert is_filled(tree.map_over_datasets(lambda ds: ds.mpr.fill(covariates=[]))["day/v"])
    assert is_filled(tree.mpr.fill(covariates=[])["day/v"])


def test_links_to_other_groups_stay():
    links = {"grid_mapping": "crs", "coordinates": "/place/height", "ancillary_variables": "/checks/quality"}
    out = xr.DataTree.from_dict({"/": xr.Dataset({"crs": 0}), "/day": dataset(v=(Z, links))}).mpr.fill()["day"]
    assert out["v"].attrs["ancillary_variables"] == "/checks/quality v_std v_flag"
    for name in ("v", "v_std"):
        assert out[name].attrs["grid_mapping"] == "crs" and out[name].attrs["coordinates"] == "/place/height"
