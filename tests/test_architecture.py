import ast
import os
import subprocess
import sys
from pathlib import Path

import mfseg

SOURCE = Path(mfseg.__file__).parent
LAYERS = [
    "registry",  # models/registry.py, which imports nothing
    "settings",
    "notices",
    "_jit",
    "_parallel",
    "image",
    "features",
    "multifractal",
    "sampling",
    "models",
    "measure",
    "io",
    "api",
    "warm_up",
    "baselines",
    "report",
    "study",
    "session",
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


def layer_of(parts):
    return "registry" if tuple(parts[:2]) == ("models", "registry") else parts[0]


def test_imports_point_one_way():
    modules = [path for path in SOURCE.rglob("*.py") if not (path.parent == SOURCE and path.stem.startswith("__"))]
    assert len(modules) > 50
    upward = []
    for path in modules:
        layer = layer_of(path.relative_to(SOURCE).with_suffix("").parts)
        for name in imports(path):
            assert layer == "widget" or name[0] not in GUI, path
            if name[0] == "mfseg" and LAYERS.index(layer_of(name[1:])) > LAYERS.index(layer):
                upward.append(f"{path.relative_to(SOURCE)} imports {'.'.join(name)}")
    assert not upward, "\n".join(upward)


def test_the_api_and_the_command_line_load_no_qt():
    loaded = subprocess.check_output(
        [
            sys.executable,
            "-c",
            "import sys, mfseg.cli.commands, mfseg.api.tiles, mfseg.session.session; print(*sys.modules)",
        ],
        text=True,
    )
    assert not GUI & set(loaded.split())


def test_released_names_stay():
    released = """BatchResult Classes Estimate Result Score Settings State estimate iterate load_classes load_settings
    read_image save_classes save_settings score segment segment_stack segment_tiled segment_with_rival"""
    released += """ local_scaling suggest teach Study check_points compare_groups load_outlines measure_objects
    sample_points save_outlines spectrum"""
    assert set(mfseg.__all__) == set(released.split())


IN_BOUNDS = """
import numpy as np, mfseg
rng = np.random.default_rng(0)
image, strokes = rng.standard_normal((77, 101, 3)) * np.linspace(1, 4, 101)[:, None], np.zeros((77, 101), np.uint8)
strokes[9:15, 5:30], strokes[50:56, 70:95], image[30:33, 40:47] = 1, 2, np.nan
for options in ({}, {"model": "multifractality"}, {"model": "orientation"}, {"model": "leaders"}):
    mfseg.segment(image, 3, channel_axis=-1, n_iter=3, burn_in=1, **options)
taught = mfseg.segment(image, channel_axis=-1, scribbles=strokes, n_iter=3, burn_in=1)
mfseg.segment(image.swapaxes(0, 1), channel_axis=-1, classes=taught.classes, n_iter=3, burn_in=1)
mfseg.segment(rng.standard_normal((21, 67, 45)), spacing=(2, 1, 1), n_iter=3, burn_in=1)
"""


def test_kernels_stay_within_the_arrays_that_they_are_given(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", IN_BOUNDS], env=checked, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
