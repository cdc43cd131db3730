import pytest


@pytest.fixture
def terrain():
    """Real elevations, from 236 to 1076 m, that come with Matplotlib."""
    cbook = pytest.importorskip("matplotlib.cbook")
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as data:
        return data["elevation"].astype(float)
