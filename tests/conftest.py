import math
from importlib import resources

import pytest

import netgain as ng
import reference


def stable(design):
    """Infinity equals itself, so an unstable design would pass any comparison of two results."""
    assert math.isfinite(design.value), design.message
    return design


@pytest.fixture(scope="session")
def data():
    return reference.data_folder() or pytest.skip(
        "NETGAIN_DATA does not name the folder with the outside data"
    )


@pytest.fixture(scope="session")
def starters():
    return resources.files("netgain") / "examples"


@pytest.fixture(scope="session")
def example1(starters):
    return ng.load_problem(starters / "two_subsystems.toml")


@pytest.fixture(scope="session")
def example1_design(example1):
    return stable(ng.design(example1))


@pytest.fixture(scope="session")
def platoon_design():
    return stable(ng.design(ng.platoon(3, gain_limit=15)))
