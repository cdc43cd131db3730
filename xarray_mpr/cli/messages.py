"""Rewords the package's messages for someone who has flags, and no Python."""

import re

_OPTIONS = (
    "across|bounds|circular|covariates|dims|domain|enclosed|halo|max_area|max_distance|model|nodata|periodic|"
    "quantiles|realizations|samples|sampler|seed|temperature|transform|variables?"
)
_VALUE = r"""\([^()]*\)|\[[^\[\]]*\]|'[^']*'|"[^"]*"|[-+]?[\w.,+-]*\w"""

_ADVICE = {
    r"Leave (\w+)=None": r"Leave \1= out",
    r"Raise it, as in sampler=Hybrid.*": "Use --sampler multiscale.",
    r"with \.sel\(\), \.reindex_like\(\) or \.rio\.reproject_match\(\)": "as gdalwarp or cdo remap does",
    r"\b(Hybrid|Multiscale)\((\.\.\.)?\)": lambda found: f"--sampler {found[1].lower()}",
    r"Use smaller chunks, or ask": "Ask",
    r"in calls with different seeds": "in runs that differ in --seed",
    r"(The fitted model has .*) Rename that .*": r"\1 Choose the variable that it was fitted on, or fit again.",
    r"Rename that dimension, or select from it\.": "Give a file or variable on the input's grid.",
    r", and None or inf for": ", and inf for",
    r",? or None, not": ", not",
    r"(Convert them|Fill \.real)\b.*": "Convert the file first, or choose other data in it.",
    r"as rioxarray's interpolate_na does": "as gdal_fillnodata -interp nearest does",
    r", or a DataArray of them over .*": ".",
    r"must be \(low, high\) with low < high": "must be LOW HIGH with LOW < HIGH",
    r"such as \[([\d.]+), ([\d.]+)\]": r"such as \1 \2",
    r"For realizations or quantiles, leave samples at its default": "For --realizations or --quantiles, leave it out",
    r"'linear' or 'normal_score'": "'linear' or transform='normal_score'",
    r", or scale the variance with Model\(.*": ".",
    r"Drop those slices first, as in .*": "Drop those slices from the file, or leave --across out.",
    r"Merge the repeats with .*": "Merge the repeats in the file, or leave --across out.",
    r"is for a Dataset": "is for NetCDF and Zarr outputs",
    r"The Hybrid sampler": "--sampler hybrid",
    r"\bthe array\b": "the input",
    r"\bThe array\b": "The input",
}


def _flag(found: re.Match[str]) -> str:
    flag = "--" + found[1].replace("_", "-").replace("variables", "variable")
    value = found[2] or ""
    if value[:1] in ("(", "["):
        value = value[1:-1].replace(",", " ")
    value = " ".join(re.sub("['\"]", "", value).split())
    if value == "True" and flag == "--enclosed":
        return flag
    return f"{flag} {value.lower() if value in ('None', 'True', 'False') else value}".strip()


def in_flags(message: str) -> str:
    for pattern, advice in _ADVICE.items():
        message = re.sub(pattern, advice, message)  # type: ignore[call-overload]
    message = re.sub(rf"(?<![\w/.=-])({_OPTIONS})=({_VALUE})?", _flag, message)
    message = re.sub(rf"^({_OPTIONS})()(?= (?:must|is|has|names|needs|cannot)\b)", _flag, message)
    return re.sub(r"(?<![\w/.'-])(max_area|max_distance)()(?![\w.'])", _flag, message)
