import threading

import numpy as np
import pytest

from mfseg import _parallel as threads


def test_parallel_map_keeps_order_nests_and_raises(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "3")
    sums = threads.parallel_map(lambda n: sum(threads.parallel_map(abs, range(n))), range(30))
    assert sums == [n * (n - 1) // 2 for n in range(30)]
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda n: 1 / (n - 7), range(30))


@pytest.mark.parametrize("shape", [(1, 700, 400), (3, 301, 257), (40, 7, 900), (2, 1, 300_000), (2, 5, 5)])
@pytest.mark.parametrize("count", ["1", "2", "7"])
def test_threads_fill_every_row_once(monkeypatch, shape, count):
    monkeypatch.setenv("MFSEG_THREADS", count)
    planes, outs = np.random.default_rng(0).random(shape), np.zeros(shape)

    def add(gain, first, end):
        outs[first:end] += gain * planes[first:end]

    threads.run_on_rows(add, shape, 2)
    threads.run_on_strips(lambda rows: np.subtract(outs[rows], planes[rows], out=outs[rows]), shape)
    np.testing.assert_array_equal(outs, planes)


def test_one_thread_holds_inside_work_that_does_not_ask_for_it(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "2")
    meeting = threading.Barrier(2)  # breaks unless two threads come
    with threads.one_thread(False):
        assert sorted(threads.parallel_map(meeting.wait, [60, 60])) == [0, 1]
    monkeypatch.setattr(threads, "_get_executor", None)
    with threads.one_thread(), threads.one_thread(False):
        assert threads.parallel_map(abs, [-1, -2]) == [1, 2]


@pytest.mark.parametrize("shape", [(0, 5), (1, 700_000), (514, 514), (1001, 30, 40)])
def test_strips_cover_every_row_once(shape):
    seen = np.zeros(shape[0], int)
    threads.run_on_strips(lambda rows: np.add(seen[rows], 1, out=seen[rows]), shape)
    assert (seen == 1).all()


def test_an_error_is_raised_only_after_the_other_jobs_have_ended(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "2")
    caller, both, returned, early = threading.get_ident(), threading.Barrier(2), threading.Event(), []

    def task(_):
        both.wait(60)
        if threading.get_ident() == caller:
            raise ZeroDivisionError
        early.append(returned.wait(0.1))

    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(task, range(2))
    returned.set()
    assert early == [False]


def test_fields_made_on_threads_equal_those_made_whole(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "3")
    first, second = np.random.default_rng(0).random((2, 901, 700), np.float32)
    stack = threads.stack_fields(lambda gain: gain * first, [1, 2, 3], first.shape)
    np.testing.assert_array_equal(stack, [first, 2 * first, 3 * first])
    expected = first - second
    np.testing.assert_array_equal(threads.apply_in_strips(np.subtract, first, second), expected)
    threads.apply_in_strips(np.subtract, first, second, out=second)
    np.testing.assert_array_equal(second, expected)
