import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from kernel_manifolds.machine import one_blas_thread_in


def threads(package):
    return [pool["num_threads"] for pool in threadpool_info() if f"{package}.libs" in pool["filepath"]]


@pytest.mark.skipif(not threads("numpy") or not threads("scipy"), reason="NumPy and SciPy share a BLAS")
@pytest.mark.parametrize(("limited", "other"), [("numpy", "scipy"), ("scipy", "numpy")])
def test_only_the_named_blas_is_limited_and_it_recovers_from_an_error(limited, other):
    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError), one_blas_thread_in(limited):
            assert (threads(limited), threads(other)) == ([1], [2])
            raise ZeroDivisionError
        assert threads(limited) == [2]
