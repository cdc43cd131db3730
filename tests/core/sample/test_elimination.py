"""The direct solver against SciPy's, whole and in windows."""

import numpy as np
import pytest

from tests.support import WIDE, errors_against_exact, grid
from xarray_mpr import Model, Multiscale, fill, synthetic

ROWS, COLS = np.indices((120, 130))
GAPS = {
    "few": synthetic.thinning(ROWS.shape, 0.02).values,
    "thinned": synthetic.thinning(ROWS.shape, 0.66).values,
    "rows": ROWS % 4 > 0,
    "clouds": synthetic.clouds(ROWS.shape, 0.3, 8).values,
}


def errors(values, stiffness, couplings, **options):
    model = Model(stiffness=stiffness, anisotropy=couplings, local_temperature=False)
    out = fill(grid(values), model=model, sampler=Multiscale(metropolis_sweeps=0), bounds=WIDE, **options)
    domain = options["domain"].values if "domain" in options else None
    return errors_against_exact(out, values, stiffness, couplings, domain=domain, periodic=options.get("periodic"))


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize(("stiffness", "couplings"), [(0, (1, 2, 0.5)), (3, (1, 1, -0.6)), (300, (9, 0.11, 0))])
def test_narrow_gaps_have_no_sampling_noise(gaps, stiffness, couplings):
    values = np.where(GAPS[gaps], np.nan, synthetic.matern(ROWS.shape, nu=1.5))
    mean, ratio, spread = errors(values, stiffness, couplings)
    assert mean < 0.005 and abs(ratio - 1) < 0.002 and spread < 0.003


def test_a_stiff_line_with_a_long_gap_is_solved_exactly():
    values = synthetic.matern((1, 3000), nu=1.5).values
    values[0, 500:2500] = np.nan
    mean, ratio, spread = errors(values, 3000, (1, 1, 0))
    assert mean < 0.01 and abs(ratio - 1) < 0.002 and spread < 0.002


def test_a_domain_and_a_circle_are_kept():
    values = np.where(GAPS["clouds"], np.nan, synthetic.matern(ROWS.shape))
    for options in ({"domain": grid((COLS != 60) | (ROWS < 30))}, {"periodic": True}):
        mean, ratio, spread = errors(values, 2, (1, 1, 0.3), **options)
        assert mean < 0.002 and abs(ratio - 1) < 0.002 and spread < 0.002


def test_tiles_agree_with_the_exact_answer():
    values = synthetic.matern((64, 700)).where(~synthetic.thinning((64, 700), 0.5)).values
    mean, ratio, spread = errors(values, 3, (1, 1, 0))
    assert mean < 0.002 and abs(ratio - 1) < 0.002 and spread < 0.002
