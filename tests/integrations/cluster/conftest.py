import pytest


@pytest.fixture(scope="module")
def client():
    from problems.dask_cluster import two_workers

    with two_workers() as client:
        yield client
