import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """The literal formulas are many small products, between which idle BLAS threads spin."""
    with threadpool_limits(1):
        yield
