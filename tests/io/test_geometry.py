"""Geometry on its way in and out, checked against the formats' own tools."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from helpers import save_dicom
from ome_zarr_models.v05.image import Image as OmeImage
from PIL import Image, ImageOps
from pydicom import Dataset

import mfseg
from mfseg.image.geometry import Axis, Geometry, X, Y
from mfseg.io.images import open_image
from mfseg.io.outputs import make_record, read_record, write_image

RELEASED = Path(__file__).parent / "released"
PIXELS = np.random.default_rng(0).integers(1, 255, (20, 30), np.uint8)


def write(path, data, geometry):
    write_image(path, data, geometry, make_record(None, geometry), False)
    return open_image(path)


def random_geometry(rng, stacked):
    def axis(name, kind, units):
        return Axis(name, kind, 10 ** rng.uniform(-2, 2), str(rng.choice(units)), rng.normal(0, 100))

    kinds = {"t": ("time", ["s", "ms", ""]), "c": ("channel", [""]), "z": ("space", ["µm", "mm", ""])}
    plane = Geometry(tuple(axis(name, "space", ["nm", "µm", "mm"]) for name in "yx"))
    if rng.random() < 0.5:
        matrix = plane.affine
        matrix[:2, :2] = rng.normal(size=(2, 2))
        plane = plane.with_affine(matrix)
    return plane.after(*(axis(str(name), *kinds[name]) for name in stacked))


@pytest.mark.parametrize("seed", range(24))
def test_random_geometries_come_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stacked = rng.permutation(list("tcz"))[: seed % 4]
    geometry = random_geometry(rng, stacked)
    labels = rng.integers(0, 4, (*rng.integers(1, 5, len(stacked)), 20, 30), np.uint8)
    for suffix in ("tif", "zarr", *["png"] * (labels.ndim == 2)):
        source = write(tmp_path / f"a.{suffix}", labels, geometry)
        order = [[axis.name for axis in source.geometry.axes].index(axis.name) for axis in geometry.axes]
        found = source.geometry.take(order)
        assert [(one.kind, one.unit) for one in found.axes] == [(one.kind, one.unit) for one in geometry.axes]
        assert found.affine == pytest.approx(geometry.affine)
        assert np.array_equal(source.data[...].transpose(order), labels)
    metres = np.array([[{"nm": 1e-9, "µm": 1e-6, "mm": 1e-3}[axis.unit]] for axis in geometry.axes[-2:]])
    area = abs(np.linalg.det(geometry.affine[-3:-1, -3:-1] * metres))
    assert np.prod(found.pixel_size) == pytest.approx(area / metres[1, 0] ** 2)
    assert len(OmeImage.from_zarr(zarr.open_group(tmp_path / "a.zarr")).attributes.ome.multiscales) == 1


@pytest.mark.parametrize("seed", range(8))
def test_ome_zarr_axes_in_any_order_with_shared_transforms(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = [str(name) for name in rng.permutation(["t", "ch", "z", "y", "x"])]
    sizes, kinds = {"t": 2, "ch": 3, "z": 4, "y": 20, "x": 30}, {"t": "time", "ch": "channel"}
    own, shift, shared, moved = rng.uniform(0.5, 4, (4, 5))

    def steps(scale, translation):
        return [{"type": "scale", "scale": list(scale)}, {"type": "translation", "translation": list(translation)}]

    units = {"t": {"unit": "second"}, "ch": {}, "y": {"unit": "nanometer"}}
    pyramid = {
        "axes": [{"name": n, "type": kinds.get(n, "space"), **units.get(n, {"unit": "micrometer"})} for n in names],
        "datasets": [{"path": "0", "coordinateTransformations": steps(own, shift)}],
        "coordinateTransformations": steps(shared, moved),
    }
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": {"version": "0.5", "multiscales": [pyramid]}})
    group.create_array("0", shape=[sizes[name] for name in names], dtype="u1")
    source = open_image(tmp_path / "a.zarr")
    assert (source.shape, source.n_channels, source.n_planes) == ((20, 30), 3, 8)
    for axis in source.geometry.axes:
        at = names.index(axis.name)
        assert (axis.step, axis.origin) == pytest.approx((own[at] * shared[at], shift[at] * shared[at] + moved[at]))
    step = dict(zip(names, own * shared, strict=True))
    assert source.geometry.pixel_size == pytest.approx((step["y"] / 1000, step["x"]))


@pytest.mark.parametrize("by", ["tags", "world file"])
@pytest.mark.parametrize("angle", [0, 30])
def test_gis_tools_find_bands_where_the_image_was(tmp_path, by, angle):
    affine = rasterio.Affine
    transform = affine.translation(5e5, 41e5) * affine.rotation(angle) * affine.scale(10, -20)
    crs = rasterio.CRS.from_epsg(32633)
    if by == "tags":
        with rasterio.open(path := tmp_path / "a.tif", "w", "GTiff", 30, 20, 1, crs, transform, "uint8") as file:
            file.write(PIXELS, 1)
    else:
        Image.fromarray(PIXELS).save(path := tmp_path / "a.png")
        a, b, c, d, e, f = (transform * affine.translation(0.5, 0.5))[:6]
        (tmp_path / "a.PGW").write_text("\r\n".join(map(str, (a, d, b, e, c, f))).replace(".", ","), "utf-16")
        (tmp_path / "a.prj").write_text(crs.to_wkt(version="WKT1_ESRI"))
    geometry = open_image(path).geometry
    assert (geometry.pixel_size, geometry.unit) == (pytest.approx((20, 10)), "m")
    assert geometry.affine @ [3, 7, 1] == pytest.approx([*(transform * (7.5, 3.5))[::-1], 1], abs=1e-6)
    outputs = {"p.tif": np.stack([PIXELS / np.float32(255)] * 3), "l.tif": PIXELS[None]}
    for name, data in {**outputs, **({} if by == "tags" else {"l.png": PIXELS[None]})}.items():
        assert write(tmp_path / name, data.squeeze(), geometry).geometry.affine == pytest.approx(geometry.affine)
        with rasterio.open(tmp_path / name) as file:
            assert np.array_equal(file.read(), data)
            assert file.transform.almost_equals(transform)
            assert name == "l.png" or file.crs.to_epsg() == 32633


@pytest.mark.parametrize("text", ["1\n0\n0\n-1\n5", "0 0 0 0 1 1", "1 0 0 -1 500,000 4", "1 0 0 -1 nan 4"])
def test_a_bad_world_file_is_named(tmp_path, text):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    (tmp_path / "a.tfw").write_text(text)
    with pytest.raises(ValueError, match=r"world file a\.tfw"):
        open_image(tmp_path / "a.tif")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_as_viewers_apply_it(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, extratags=[(274, "H", 1, orientation)], compression="zlib")
    with Image.open(tmp_path / "a.png") as image:
        shown = np.asarray(ImageOps.exif_transpose(image))
    for suffix in ("zarr", "tif", "png"):
        write(tmp_path / f"kept.{suffix}", PIXELS, replace(Geometry(), orientation=orientation))
    for path in tmp_path.iterdir():
        assert np.array_equal(mfseg.read_image(path), shown), path.name
        assert np.array_equal(open_image(path).read((), np.s_[3:9, 5:])[..., 0], shown[3:9, 5:])


def test_depth_and_time_in_imagej_and_ome(tmp_path):
    data = np.zeros((2, 3, 20, 30), np.uint8)
    imagej = {"axes": "TZYX", "unit": "micron", "spacing": 3.25, "finterval": 7}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 2), metadata=imagej)
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 3.25}
    ome = {"axes": "TZYX", "TimeIncrement": 7, **sizes}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, photometric="minisblack", metadata=ome)
    for name in ("a.tif", "a.ome.tif"):
        geometry = open_image(tmp_path / name).geometry
        assert geometry.axes[0] == Axis("t", "time", 7, "s")
        assert geometry.spacing(3) == pytest.approx((3.25, 0.5, 0.25))
        assert geometry.spacing(4) is None
    write(tmp_path / "out.tif", data, geometry)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.series[0].axes == "TZYX"


def item(**values):
    made = Dataset()
    made.update(values)
    return [made]


def test_dicom_functional_groups(tmp_path):
    shared = item(
        PixelMeasuresSequence=item(PixelSpacing=[0.5, 0.25]),
        PlaneOrientationSequence=item(ImageOrientationPatient=[0, 1, 0, 0, 0, -1]),
    )
    frames = [
        item(
            PixelValueTransformationSequence=item(RescaleSlope=frame + 1, RescaleIntercept=-10),
            PlanePositionSequence=item(ImagePositionPatient=[5 - 2 * frame, 6, 7]),
        )[0]
        for frame in range(3)
    ]
    groups = {"SharedFunctionalGroupsSequence": shared, "PerFrameFunctionalGroupsSequence": frames}
    save_dicom(path := tmp_path / "a.dcm", np.stack([PIXELS] * 3), **groups)
    assert np.array_equal(mfseg.read_image(path), [PIXELS * float(slope) - 10 for slope in (1, 2, 3)])
    geometry = open_image(path).geometry
    assert geometry.affine @ [2, 4, 8, 1] == pytest.approx([5, 8, 1, 1])
    assert geometry.spacing(3) == pytest.approx((2, 0.5, 0.25))
    assert geometry.pixel_size == pytest.approx((0.5, 0.25))
    save_dicom(path, np.stack([PIXELS] * 3), FrameTime=40, PixelSpacing=[0, 0])
    assert open_image(path).geometry == Geometry((Axis("t", "time", 40, "ms"), Y, X))


@pytest.mark.parametrize("name", ["result-1-map.tif", "result-1-map.zarr", "result-2.tif"])
def test_stored_results_keep_their_place(name):
    geometry = open_image(RELEASED / name).geometry
    assert (geometry.pixel_size, geometry.unit, geometry.crs) == ((20, 30), "m", "EPSG:32633")
    assert geometry.affine[:2, 2] == pytest.approx([4e6 - 10, 5e5 + 15])
    assert json.dumps(read_record(RELEASED / name)["version"]) == name[7]


def test_a_stored_png_keeps_its_pixel_size():
    geometry = open_image(RELEASED / "result-1.png").geometry
    assert (geometry.pixel_size, geometry.unit) == ((0.5, 0.25), "µm")
