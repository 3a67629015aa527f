import threading
from functools import partial
from itertools import chain

import numba
import numpy as np
import pytest

from mfseg._jit import uncompiled
from mfseg._parallel import parallel_map
from mfseg.sampling import potts, potts_kernels, sweep_bands
from mfseg.sampling.potts import build_pyramid, framed_weights, sweep_keys, sweeps, unframed
from mfseg.sampling.potts_kernels import _claim


@numba.njit("UniTuple(int64, 2)(int64[::1], int64)", nogil=True)  # compiled now, before any patch
def claim(stages, n_turns):
    return _claim(stages, n_turns)


def unswept(n_bands, n_turns):
    return np.pad(np.zeros(n_bands, np.int64), 1, constant_values=2 * n_turns)


def on_many_threads(rng, n_bands, n_turns, scratch, work):
    """Every band is claimed once it is ready, and they end at random or the latest first."""
    stages, held = unswept(n_bands, n_turns), []

    def next_to_end(*_):
        held.extend(iter(lambda: claim(stages, n_turns), (0, 2 * n_turns)))
        return held.pop(-1 if rng is None else rng.integers(len(held)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(potts_kernels, "_claim", next_to_end)
        patch.setattr(potts_kernels, "swap_if", lambda counters, place, _, new: counters.put(place, new))
        uncompiled(potts_kernels.sweep_ready_bands)(stages, scratch(), *work)
    assert (stages == 2 * n_turns).all()


@pytest.mark.parametrize(
    ("shape", "n_levels"), [((75, 40), 1), ((85, 33), 2), ((71, 60), 3), ((203, 20), 3), ((109, 9, 12), 3)]
)
def test_bands_sweep_as_the_whole_does(shape, n_levels, monkeypatch):
    rng = np.random.default_rng(0)
    start = build_pyramid(rng.integers(0, 4, shape, np.uint8), n_levels, 3)
    untouched, shapes = [level.copy() for level in start], [unframed(level).shape for level in start]
    evidence = [np.asfortranarray(rng.normal(0, 0.3, (3, *shapes[0])))]
    evidence += [rng.normal(0, 0.3, (3, *one)).astype(np.float32) for one in shapes[1:]]
    bonds = [framed_weights(rng.random((len(shape), *one))) for one in shapes]
    keys, pins = [sweep_keys(n_levels, rng) for _ in range(5)], rng.random(shape) < 0.1

    def run():
        drawn, rises = sweeps(start, evidence, np.full(n_levels + 1, 0.8), 3, keys, pins, bonds)
        return drawn, rises.sum(axis=0)

    monkeypatch.setenv("MFSEG_THREADS", "1")
    results = [run()]  # all are kept, so that none is found in memory that an earlier one left
    for schedule in (potts.share_bands, partial(on_many_threads, None), partial(on_many_threads, rng)):
        monkeypatch.setattr(potts, "share_bands", schedule)
        for threads in ("2", "8"):
            monkeypatch.setenv("MFSEG_THREADS", threads)
            assert sweep_bands.band_count(tuple(level.shape for level in start)) > 1
            results.append(run())
            np.testing.assert_equal(results[-1], results[0])
    np.testing.assert_equal(start, untouched)


def test_threads_that_race_for_bands_get_each_once(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "4")
    n_bands, together = 2000, threading.Barrier(4)
    stages = unswept(n_bands, 1)

    def race(_):
        together.wait(60)
        return [place for place, _ in iter(lambda: claim(stages, 1), (0, 2))]

    assert sorted(chain(*parallel_map(race, range(4)))) == list(range(1, n_bands + 1, 2))


def test_a_thread_that_finds_no_band_ready_comes_back(monkeypatch):
    calls = []

    def one_turn_at_a_time(stages, _):
        calls.append(stages[1])
        stages[1:-1] += 2

    monkeypatch.setenv("MFSEG_THREADS", "1")
    monkeypatch.setattr(sweep_bands, "sweep_ready_bands", one_turn_at_a_time)
    sweep_bands.share_bands(4, 3, tuple, ())
    assert calls == [0, 2, 4]


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_a_failed_band_leaves_no_thread_waiting_for_it(monkeypatch, error):
    both, seen = threading.Barrier(2), {}

    def fail_in_the_first_band(stages, _):
        if threading.get_ident() not in seen:
            seen[threading.get_ident()] = stages
            place, _ = claim(stages, 3)
            both.wait(60)
            if place == 1:
                raise error

    monkeypatch.setenv("MFSEG_THREADS", "2")
    monkeypatch.setattr(sweep_bands, "sweep_ready_bands", fail_in_the_first_band)
    with pytest.raises(error):
        sweep_bands.share_bands(4, 3, tuple, ())
    assert [stages[1:-1].tolist() for stages in seen.values()] == [[1, 0, 1, 0]] * 2
