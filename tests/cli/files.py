"""Small files, made with their formats' own libraries."""

import netCDF4
import numpy as np
import rasterio
import xarray as xr

from tests.support import cloudy

Z = cloudy((24, 32), 5).values.round()
GAPS = np.isnan(Z)
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 4e5, 0, -30, 5e6)}


def coded(code, dtype, values=Z):
    return np.where(GAPS, code, values).astype(dtype)


def is_filled(values, like=Z):
    """Whether the observed cells are as they were, and the gaps hold values within their range."""
    values, slack = np.asarray(values, float), 1e-4
    inside = (values >= np.nanmin(like) - slack) & (values <= np.nanmax(like) + slack)
    return bool(inside.all() and np.allclose(values[..., ~GAPS], like[~GAPS]) and np.ptp(values[..., GAPS]) > 0)


def raster(name, bands, **profile):
    """Write (band, y, x), and return the file, still open for changes."""
    bands = np.asarray(bands)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    file = rasterio.open(name, "w", dtype=bands.dtype, **{"driver": "GTiff"} | shape | PLACE | profile)
    file.write(bands)
    return file


def read(name, **options):
    with rasterio.open(name) as file:
        return file.read(**options)


def dataset(**variables):
    """Each variable is an array, or an array and its attributes."""
    ds = xr.Dataset({name: (("lat", "lon"), *(v if isinstance(v, tuple) else (v,))) for name, v in variables.items()})
    units = {"lat": "degrees_north", "lon": "degrees_east"}
    return ds.assign_coords({dim: (dim, 40 + 0.1 * np.arange(ds.sizes[dim]), {"units": units[dim]}) for dim in units})


def contents(name):
    """All that NetCDF's library shows of a file, by path."""

    def attrs(holder):
        return {key: repr(holder.getncattr(key, encoding="latin-1")) for key in holder.ncattrs()}

    def walk(group):
        dims = {key: (len(dim), dim.isunlimited()) for key, dim in group.dimensions.items()}
        yield group.path, (group.data_model, dims, {k: v for k, v in attrs(group).items() if not k.startswith("mpr_")})
        for key, each in group.variables.items():
            each.set_auto_maskandscale(False)
            layout = (str(each.dtype), each.dimensions, each.chunking(), each.filters(), each.endian())
            yield f"{group.path}:{key}", (layout, attrs(each), repr(np.asarray(each[...]).tolist()))
        for child in group.groups.values():
            yield from walk(child)

    with netCDF4.Dataset(name) as file:
        return dict(walk(file))
