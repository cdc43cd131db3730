"""An array's units: in its attributes, or those that pint gives it."""

from typing import Any

import xarray as xr


def attribute_text(array: xr.DataArray | xr.Variable, name: str) -> str:
    return str(array.attrs.get(name, "")).strip().lower()


def _quantity(array: xr.DataArray | xr.Variable) -> Any:
    # `.data` would read a file's whole variable, and a quantity never lies in a file.
    data = getattr(array, "variable", array)._data
    return data if hasattr(data, "magnitude") and hasattr(data, "units") else None


def magnitude(variable: xr.Variable) -> xr.Variable:
    quantity = _quantity(variable)
    return variable if quantity is None else variable.copy(deep=False, data=quantity.magnitude)


def units_attr(da: xr.DataArray) -> dict[str, str]:
    quantity = _quantity(da)
    return {} if quantity is None else {"units": f"{quantity.units:D}"}
