import matplotlib
import pytest
from hypothesis import settings

from sklearn_dbp.datasets import load_boat_race

matplotlib.use("agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60)
settings.register_profile("brief", settings.get_profile("seeded"), max_examples=15)
settings.register_profile("thorough", deadline=None, max_examples=2000)
settings.load_profile("seeded")


@pytest.fixture
def race():
    """The Boat Race in the paper's coding: Oxford 0 and Cambridge 1."""
    data = load_boat_race()
    return {"sequence": (data.sequence == "Cambridge").astype(int), "time": data.time}
