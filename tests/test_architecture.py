import ast
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import mfseg
from mfseg import compute

SOURCE = Path(mfseg.__file__).parent
LAYERS = [
    "settings",
    "compute",
    "analysis",
    "scaling",
    "sampling",
    "models",
    "arguments",
    "api",
    "warm_up",
    "evaluation",
    "io",
    "batch",
    "widget",
    "cli",
]
GUI = {"napari", "qtpy", "magicgui", "superqt", "pyqtgraph", "PyQt6", "PySide6"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"relative import in {path}"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    modules = [path for path in SOURCE.rglob("*.py") if not (path.parent == SOURCE and path.stem.startswith("__"))]
    assert len(modules) > 50
    for path in modules:
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for name in imports(path):
            assert layer == "widget" or name[0] not in GUI, path
            if name[0] == "mfseg":
                assert LAYERS.index(name[1]) <= LAYERS.index(layer), f"{path} imports {'.'.join(name)}"


def test_the_api_and_the_command_line_load_no_qt():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import sys, mfseg.api, mfseg.cli.commands, mfseg.batch.tiles; print(*sys.modules)"],
        text=True,
    )
    assert not GUI & set(loaded.split())


def test_released_names_stay():
    released = """BatchResult Classes Estimate Result Score Settings State estimate iterate load_classes load_settings
    read_image save_classes save_settings score segment segment_stack segment_tiled segment_with_rival"""
    assert set(mfseg.__all__) == {*released.split(), "local_scaling", "suggest", "teach"}


def test_kernels_compile_without_a_cache_folder():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # numba can locate no cache for a function with no file
    assert compute.kernel(scope["double"])(4) == 8


def test_parallel_map_keeps_order_nests_and_raises(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "3")
    sums = compute.parallel_map(lambda n: sum(compute.parallel_map(abs, range(n))), range(30))
    assert sums == [n * (n - 1) // 2 for n in range(30)]
    with pytest.raises(ZeroDivisionError):
        compute.parallel_map(lambda n: 1 / (n - 7), range(30))


@pytest.mark.parametrize("fails", [False, True])
def test_a_caller_with_nothing_left_helps_with_a_nested_call(monkeypatch, fails):
    monkeypatch.setenv("MFSEG_THREADS", "2")
    caller, outer, inner = threading.get_ident(), threading.Barrier(2), threading.Barrier(2)

    def meet(number):
        inner.wait(60)  # breaks unless two threads are in the nested call
        if fails and threading.get_ident() == caller:
            raise KeyboardInterrupt
        return number

    def task():
        outer.wait(60)
        return [] if threading.get_ident() == caller else compute.parallel_map(meet, [1, 2])

    if fails:
        with pytest.raises(KeyboardInterrupt):
            compute.together(task, task)
    else:
        assert sorted(compute.together(task, task)) == [[], [1, 2]]


@pytest.mark.parametrize("shape", [(1, 700, 400), (3, 301, 257), (40, 7, 900), (2, 1, 300_000), (2, 5, 5)])
@pytest.mark.parametrize("threads", ["1", "2", "7"])
def test_threads_fill_every_row_of_every_plane_once(monkeypatch, shape, threads):
    monkeypatch.setenv("MFSEG_THREADS", threads)
    planes, outs = np.random.default_rng(0).random(shape), np.zeros(shape)

    def add(plane, gain, out, first, end):
        out[first:end] += gain * plane[first:end]

    compute.over_planes(add, planes, outs, 2)
    compute.over_strips(lambda rows: np.subtract(outs[rows], planes[rows], out=outs[rows]), shape)
    np.testing.assert_array_equal(outs, planes)


def test_one_thread_holds_inside_work_that_does_not_ask_for_it(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "2")
    meeting = threading.Barrier(2)  # breaks unless two threads come
    with compute.one_thread(False):
        assert sorted(compute.parallel_map(meeting.wait, [60, 60])) == [0, 1]
    monkeypatch.setattr(compute, "_pool", None)
    with compute.one_thread(), compute.one_thread(False):
        assert compute.parallel_map(abs, [-1, -2]) == [1, 2]


def test_no_test_begins_after_one_has_held(monkeypatch):
    monkeypatch.setenv("MFSEG_THREADS", "1")
    assert compute.any_holds(lambda: False, lambda: True, lambda: 1 / 0)
    assert not compute.any_holds(lambda: False, lambda: False)


@pytest.mark.parametrize("pair", [(3, -2), (2, 2.5), (np.float32(-1.5), 4.0), (np.uint8(200), np.uint8(7))])
def test_kernels_pick_as_min_and_max_do(pair):
    lesser, greater = compute.lesser, compute.greater
    picks = numba.njit(lambda first, second: (lesser(first, second), greater(first, second), greater(first, 0)))
    for first, second in (pair, pair[::-1]):
        assert picks(first, second) == (min(pair), max(pair), max(first, 0))


@pytest.mark.parametrize("shape", [(0, 5), (1, 700_000), (514, 514), (1001, 30, 40)])
def test_strips_cover_every_row_once(shape):
    seen = np.zeros(shape[0], int)
    compute.over_strips(lambda rows: np.add(seen[rows], 1, out=seen[rows]), shape)
    assert (seen == 1).all()
