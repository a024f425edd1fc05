import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pce_sa.arrays import blocks
from pce_sa.parallel import for_each_block, run_all


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


def test_tasks_that_a_helper_might_take_are_rounded_as_it_would():
    with threadpool_limits(2, user_api="blas"):
        assert run_all([blas_threads] * 4) == [{1}] * 4
        assert run_all([blas_threads] * 4, light=False) == [blas_threads()] * 4


def test_an_error_in_a_block_reaches_the_caller_and_leaves_blas_as_it_was():
    with threadpool_limits(2, user_api="blas"), np.errstate(over="raise"):
        before = blas_threads()
        with pytest.raises(FloatingPointError):
            for_each_block(lambda part: np.square(np.array([1, 1e200])[part]), blocks(2, cells=1))
        assert blas_threads() == before
