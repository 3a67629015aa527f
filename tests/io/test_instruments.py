"""What microscopes and cameras save."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import mfseg
from mfseg.io.images import open_image

PIXELS = np.random.default_rng(0).integers(1, 255, (40, 64), np.uint8)
FEI = "[Scan]\r\nPixelWidth=2.5e-006\r\nPixelHeight=2.5e-006\r\n[Image]\r\nResolutionX=64\r\nResolutionY=32\r\n"
JEOL = (
    "<TemReporter><Eos><EosMode>eosTEM</EosMode></Eos><ImageFormingSystem><ModeString>MAG</ModeString>"
    "<SelectorValue>100</SelectorValue></ImageFormingSystem></TemReporter>"
)


def saved(path, dpi=100, **options):
    tifffile.imwrite(path, PIXELS, metadata=None, **{"resolution": (dpi, dpi), "resolutionunit": "INCH", **options})
    return open_image(path)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"extratags": [(34682, "s", 0, FEI, True)]}, 2.5),
        ({"extratags": [(34118, "s", 0, "0\r\n0\r\n0\r\n1e-007\r\n", True)]}, 0.1 * 1024 / 64),
        ({"description": JEOL}, 2.54),
        ({"description": "Aperio Image Library v12\r\n64x40 |AppMag = 20|MPP = 0.4990|Left = 1"}, 0.499),
        ({"extratags": [(65003, "s", 0, "nm", True), *((code, "d", 1, 300.0, True) for code in (65009, 65010))]}, 0.3),
    ],
)
def test_a_makers_pixel_size_overrules_the_resolution(tmp_path, options, size):
    geometry = saved(tmp_path / "a.tif", **options).geometry
    assert (geometry.pixel_size, geometry.unit) == (pytest.approx((size, size)), "µm")


def test_olympus_points_to_its_pixel_size(tmp_path):
    saved(path := tmp_path / "a.tif", extratags=[(33560, "B", 200, b"SIS0" + bytes(196), True)])
    at = (content := bytearray(path.read_bytes())).index(b"SIS0")
    struct.pack_into("<4s6xhhhhh6x32sh", content, at, b"SIS0", 0, 0, 1, 0, 120, b"", 1)
    struct.pack_into("<hhI", content, at + 60, 1, 1, at + 68)
    struct.pack_into("<10xhdd", content, at + 68, -9, 4.0, 2.0)
    path.write_bytes(content)
    geometry = open_image(path).geometry
    assert (geometry.pixel_size, geometry.unit) == (pytest.approx((2, 4)), "nm")


def test_a_print_resolution_is_no_pixel_size(tmp_path):
    for options in ({"dpi": 64}, {"dpi": 300}, {"dpi": 118.11, "resolutionunit": "CENTIMETER"}):
        source = saved(tmp_path / "a.tif", **options)
        assert (source.geometry.pixel_size, [one.code for one in source.notices]) == (None, ["print-resolution"])
    assert saved(tmp_path / "a.tif", 25400).geometry.pixel_size == pytest.approx((1 / 25400,) * 2)


def test_a_declared_data_bar_is_masked_unless_marks_are_kept(tmp_path):
    source = saved(path := tmp_path / "a.tif", extratags=[(34682, "s", 0, FEI, True)])
    assert [one.code for one in source.notices] == ["marks-left-out"]
    assert np.array_equal(mfseg.read_image(path).mask, np.indices(PIXELS.shape)[0] >= 32)
    assert source.read((), np.s_[30:34, :2]).mask[:, 0, 0].tolist() == [False, False, True, True]
    assert not np.ma.is_masked(mfseg.read_image(path, marks="keep"))


def test_a_grey_palette_gives_eight_bit_grey(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", 255 - PIXELS, colormap=np.tile(np.arange(255, -1, -1, "u2") * 256, (3, 1)))
    Image.fromarray(PIXELS).convert("P").save(tmp_path / "a.png")
    for name in ("a.tif", "a.png"):
        read = mfseg.read_image(tmp_path / name)
        assert read.dtype == np.uint8
        assert np.array_equal(read, PIXELS)


@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
def test_jpeg_2000_keeps_every_bit(tmp_path, suffix):
    deep = PIXELS.astype("u2") * 250 + 3
    for pixels in (PIXELS, deep, np.dstack([deep, deep[::-1], deep // 2])):
        (path := tmp_path / f"a.{suffix}").write_bytes(imagecodecs.jpeg2k_encode(pixels, level=0, codecformat=suffix))
        assert np.array_equal(mfseg.read_image(path), pixels)
