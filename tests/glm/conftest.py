import pytest

import spreg_ext as sx


@pytest.fixture(scope="session")
def nc():
    return sx.datasets.nc_sids().eval("nonwhite = NWBIR74 / BIR74")
