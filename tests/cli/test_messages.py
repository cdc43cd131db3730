import pickle

import pytest

from tests.cli.files import Z, raster
from xarray_mpr.cli.messages import in_flags
from xarray_mpr.wording import advice, named, option


@pytest.mark.parametrize(
    ("message", "python", "command"),
    [
        ("Pass " + option("max_distance") + ".", "Pass max_distance=.", "Pass --max-distance."),
        (option("dims", ("y", "x")), "dims=('y', 'x')", "--dims y x"),
        (option("circular", None), "circular=None", "--circular none"),
        (named("halo") + " of halo=3.tif", "halo of halo=3.tif", "--halo of halo=3.tif"),
        (option("max_sweeps", 5), "max_sweeps=5", "max_sweeps=5"),
        ("Use " + advice(".sel()", "cdo"), "Use .sel()", "Use cdo"),
    ],
)
def test_a_message_has_both_spellings_even_from_a_worker(message, python, command):
    error = pickle.loads(pickle.dumps(ValueError(message)))
    assert (str(error), in_flags(error)) == (python, command)


def test_a_file_name_is_never_rewritten(command):
    assert "model=ACCESS/max_area does not exist" in command("model=ACCESS/max_area out.nc", 1)
    raster("nodata=0.tif", [Z - 1000]).close()
    said = command("nodata=0.tif out.tif --transform log", 1)
    assert "nodata=0.tif has values" in said and "--transform log needs" in said
