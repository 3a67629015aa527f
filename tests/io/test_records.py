"""What an exported image remembers of its classes."""

from types import SimpleNamespace

import numpy as np
import pytest

from mfseg import Settings
from mfseg.image.geometry import Geometry
from mfseg.io.documents.settings import parse_settings
from mfseg.io.outputs import make_record, read_record, write_image


@pytest.mark.parametrize("suffix", ["tif", "png", "zarr"])
def test_names_colours_and_intervals_come_back(tmp_path, suffix):
    classes = SimpleNamespace(names=("bone", "fibré"), colours=("#102030", "#aabbcc"))
    result = SimpleNamespace(classes=classes, area_interval=np.array([[1.0, 2], [3, 4]]))
    path, settings = tmp_path / f"a.{suffix}", Settings(n_classes=2, seed=5)
    write_image(path, np.ones((20, 30), np.uint8), Geometry(), make_record(settings, Geometry(), result), False)
    record = read_record(path)
    assert (record["names"], record["colours"]) == (["bone", "fibré"], ["#102030", "#aabbcc"])
    assert record["area_interval"] == [[1, 2], [3, 4]]
    assert parse_settings(record["settings"]) == settings
    assert "area_interval" not in make_record(settings, Geometry(), SimpleNamespace(classes=classes))
