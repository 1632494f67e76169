"""The limit on BLAS threads during a solve, as threadpoolctl itself reports it."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from transport_fem.base import threads
from transport_fem.base.threads import single_threaded_blas


def counts():
    return {pool["num_threads"] for pool in threadpool_info()}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    threads._thread_pools.cache_clear()
    with threadpool_limits(2):
        yield


def test_the_limit_lasts_until_the_outer_block_ends_even_by_an_error():
    with pytest.raises(ZeroDivisionError), single_threaded_blas():
        with single_threaded_blas():
            assert counts() == {1}
        assert counts() == {1}
        raise ZeroDivisionError
    assert counts() == {2}


def test_blocks_may_overlap_as_those_of_two_threads_do():
    first, second = single_threaded_blas(), single_threaded_blas()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert counts() == {1}
    second.__exit__(None, None, None)
    assert counts() == {2}


def test_the_users_own_number_of_threads_stays(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with single_threaded_blas():
        assert counts() == {2}
