from threadpoolctl import threadpool_info, threadpool_limits

from pce_sa.parallel import run_all


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


def test_tasks_that_a_helper_might_take_are_rounded_as_it_would():
    with threadpool_limits(2, user_api="blas"):
        assert run_all([blas_threads] * 4) == [{1}] * 4
        assert run_all([blas_threads] * 4, light=False) == [blas_threads()] * 4
