"""Dates in names, tags and coordinates."""

import numpy as np
import pytest
import xarray as xr

from xarray_mpr.cli.read.scenes import find_dates
from xarray_mpr.cli.read.timestamps import iso_dates, spoken
from xarray_mpr.frame.conventions.spelled import spelled_dates


def date_of(name, pattern=None, **tags):
    return spoken(iso_dates(find_dates(name, None, pattern, tags))[0])


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("1999/ndvi_2020-02-01.tif", "2020-02-01"),
        ("chirps-v2.0.2020.02.01.tif", "2020-02-01"),
        ("MOD13Q1.A2020032.h12v10.061.2021330091200.tif", "2020-02-01"),
        ("MOD13Q1.061__250m_16_days_NDVI_doy2020366_aid0001.tif", "2020-12-31"),
        ("LC08_L2SP_199012_20200201_20200823_02_T1_SR_B4.TIF", "2020-02-01"),
        ("T33UUP_20200201T101241_B04_10m.jp2", "2020-02-01T10:12:41"),
        ("20200201090000-JPL-L4_GHRSST-v02.0.nc", "2020-02-01T09:00:00"),
        ("AQUA_MODIS.20200201_20200208.L3m.nc", "2020-02-01"),
        ("radar_2020-02-01_06-15.tif", "2020-02-01T06:15:00"),
        ("t2m.2020020106.nc", "2020-02-01T06:00:00"),
        ("ndvi_20200201_10m.tif", "2020-02-01"),
        ("lst_01Feb2020.tif", "2020-02-01"),
        ("lst_5Feb2020.tif", "2020-02-05"),
        ("lst_15_February_2020.tif", "2020-02-15"),
        ("lst_2020-September-5.tif", "2020-09-05"),
        ("lst_Feb_15_2020.tif", "2020-02-15"),
        ("lst_2020_2_5.tif", "2020-02-05"),
        ("lst_2020-10-5.tif", "2020-10-05"),
        ("lst_2020_10_5km.tif", "2020-10-01"),
        ("b4_March2020.tif", "2020-03-01"),
        ("b4_Mar2020.tif", "2020-03-01"),
        ("lst_2020_march_5km.tif", "2020-03-01"),
        ("marsh_2020.tif", "2020-01-01"),
        ("A20200322020039.L3m_8D_CHL.nc", "2020-02-01"),
        ("OR_ABI-L2-LSTC-M6_G16_s20200321200210_e20200321202583.nc", "2020-02-01T12:00:21"),
        ("sst_2020_02.nc", "2020-02-01"),
        ("cover_2020.tif", "2020-01-01"),
    ],
)
def test_the_first_date_in_a_name(name, date):
    assert date_of(name, TIFFTAG_DATETIME="2024:01:01 00:00:00") == date


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("b4_01-02-2020.tif", "%d-%m-%Y"), ("LE71940552020032ASN01.tif", "%Y%jASN"), ("2020/032/b4.tif", "%Y/%j/")],
)
def test_a_date_that_needs_its_format(name, pattern):
    with pytest.raises(ValueError, match="--date-format"):
        date_of(name)
    assert date_of(name, pattern) == "2020-02-01"


def test_the_time_of_a_scene_beats_that_of_its_file():
    assert date_of("a.tif", TIFFTAG_DATETIME="2024:01:01 08:00:00") == "2024-01-01T08:00:00"
    assert date_of("a.tif", TIFFTAG_DATETIME="2024:01:01 08:00:00", DATE_ACQUIRED="2020-02-01") == "2020-02-01"


@pytest.mark.parametrize(
    ("labels", "attrs", "days"),
    [
        ([20191231.5, 20200101.0], {"units": "day as %Y%m%d.%f"}, 0.5),
        ([20190230.0, 20190301.0], {"units": "day as %Y%m%d.%f", "calendar": "360_day"}, 1),
        ([20191231, 20200101], {}, 1),
        ([2019365, 2020001], {}, 1),
        ([201912, 202001], {"units": "YYYYMM"}, 31),
        ([2019123118, 2020010100], {}, 0.25),
        (["2019-12-31", "2020-01-01T14:00+02:00"], {}, 1.5),
        ([20191231, 20191232], {}, None),
        ([1577836800, 1577923200], {}, None),
        ([20191231, 20200101], {"units": "seconds"}, None),
    ],
)
def test_dates_spelled_in_a_coordinate(labels, attrs, days):
    found = spelled_dates("time", xr.Variable("time", labels, attrs))
    assert (None if found is None else np.diff(found.values).astype("m8[s]")[0] / np.timedelta64(1, "D")) == days
