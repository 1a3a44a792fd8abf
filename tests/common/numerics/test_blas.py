import numpy as np
import scipy.linalg
from support import random_arms
from threadpoolctl import threadpool_info, threadpool_limits

import rb_distributed as rb


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_our_own_calls_take_one_thread_and_the_users_keep_theirs(monkeypatch):
    seen = []

    def spying(function):
        return lambda *arguments, **options: seen.append(threads()) or function(*arguments, **options)

    monkeypatch.setattr(scipy.linalg, "lu_factor", spying(scipy.linalg.lu_factor))
    monkeypatch.setattr(np.linalg, "solve", spying(np.linalg.solve))
    with threadpool_limits(2):
        rb.whittle_indices(*random_arms(0, 1, 40))
        assert seen == [{1}]
        rb.analyse(rb.environment("circulant", 3))
        assert len(seen) > 1
        assert set().union(*seen) == {1}
        assert threads() == {2}
