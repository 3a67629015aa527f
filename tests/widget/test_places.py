"""Files, channels and coordinates in the widget. These need no canvas."""

import csv

import numpy as np
import pytest
import tifffile
import xarray
from helpers import QUICK, save_dicom, weave
from napari.components import ViewerModel
from napari.layers import Labels
from PIL import Image

import mfseg
from mfseg.api.files import Job, segment_file
from mfseg.widget.layers import files
from mfseg.widget.layers.drawings import make_drawing_reader

IMAGE, TRUTH = weave()
BANDS = np.stack([weave(seed=seed)[0] for seed in range(6)])
HOLE = np.indices(IMAGE.shape)[1] < 30
GEOTAGS = [(33550, "d", 3, (10.0, 10.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0.0))]


@pytest.fixture(autouse=True)
def export(user, dialogs, tmp_path):
    user.set(**QUICK)

    def save(button, name):
        assert dialogs(f"{button}…", tmp_path / name).startswith("Saved")
        return tmp_path / name

    return save


def pixels_in_use(user):
    user.settle()
    plane = user.session.find_view()
    return plane.open_stack().read(plane.index)


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def palette(path):
    picture = Image.fromarray(IMAGE * ~HOLE)
    picture.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    picture.save(path, **({"transparency": 0} if path.suffix == ".png" else {}))


FILES = {
    "infrared.tif": lambda path: tifffile.imwrite(
        path, np.dstack([*BANDS[:3], IMAGE * ~HOLE]), photometric="rgb", extrasamples=[0]
    ),
    "bands.ome.tif": lambda path: tifffile.imwrite(path, BANDS, metadata={"axes": "CYX"}),
    "alpha.png": lambda path: Image.fromarray(np.dstack([IMAGE, np.uint8(255) * ~HOLE])).save(path),
    "clear.png": lambda path: Image.fromarray(IMAGE * ~HOLE).save(path, transparency=0),
    "palette.png": palette,
    "palette.tif": palette,
    "white.tif": lambda path: tifffile.imwrite(path, IMAGE, photometric="miniswhite"),
    "padded.dcm": lambda path: save_dicom(path, np.where(HOLE, -2000, IMAGE.astype("i2")), PixelPaddingValue=-2000),
}


@pytest.mark.parametrize("name", FILES)
def test_the_widget_reads_a_file_as_the_command_line_does(user, tmp_path, monkeypatch, name):
    FILES[name](path := tmp_path / name)
    expected = np.ma.masked_invalid(np.ma.atleast_3d(mfseg.read_image(path)).astype(float)).filled(-1)
    layers = user.viewer.open(path)
    for limit in (10**9, 100):
        monkeypatch.setattr(files, "MAX_PIXELS", limit)
        data, options, _ = files.read_image(path)
        layers.append(user.viewer.add_image(data, **options))
    for layer in layers:
        user.work_on(layer)
        assert np.array_equal(np.ma.masked_invalid(pixels_in_use(user).astype(float)).filled(-1), expected)


def test_channels_on_any_axis_or_in_layers(user):
    data = BANDS.reshape(2, 3, *IMAGE.shape)
    user.viewer.add_image(data)
    user.viewer.dims.current_step = (1, 2, 0, 0)
    user.pick(user.fields("Stack")[1], 0)
    assert np.array_equal(pixels_in_use(user), np.dstack(data[:, 2]))
    user.pick(user.fields("Stack")[1], 1)
    assert np.array_equal(pixels_in_use(user), np.dstack(data[1]))
    user.viewer.layers.clear()
    user.viewer.add_image(xarray.DataArray(BANDS, dims=("band", "y", "x")))
    assert np.array_equal(pixels_in_use(user), np.dstack(BANDS))
    user.viewer.layers.clear()
    for bands in (BANDS[:2], BANDS[2:5]):
        user.viewer.add_image(bands, channel_axis=0)
    assert np.array_equal(pixels_in_use(user), np.dstack(BANDS[2:5]))
    user.pick(user.fields("Stack")[1], None)
    assert np.array_equal(pixels_in_use(user)[..., 0], BANDS[2])


def test_layers_in_other_units_and_places(user):
    viewer = user.viewer
    viewer.add_image(BANDS, scale=(2, 0.5, 0.5), translate=(4, 1, 0), units=("um",) * 3)
    truths = np.stack([np.roll(TRUTH, 9 * z, 1) for z in range(6)])
    crop = viewer.add_labels(
        truths[1:, 20:, 40:], scale=(2000, 500, 500), translate=(6e3, 11e3, 2e4), units=("nm",) * 3
    )
    viewer.dims.set_current_step(0, 3)
    plane = user.session.find_view()
    assert plane.index == (3,)
    drawn = make_drawing_reader(crop, plane, viewer).read_masked()
    assert np.array_equal(drawn.filled(9), np.pad(truths[3, 20:, 40:], ((20, 0), (40, 0)), constant_values=9))
    coarse = viewer.add_labels(TRUTH[::2, ::2], translate=(1.25, 0.25), units=("um",) * 2)
    assert np.array_equal(make_drawing_reader(coarse, plane, viewer).read(), TRUTH[::2, ::2].repeat(2, 0).repeat(2, 1))
    box = viewer.add_shapes([np.array([[750, -250], [5750, 9750]])], units=("nm",) * 2)
    assert np.array_equal(
        make_drawing_reader(box, plane, viewer).read(), np.pad(np.ones((10, 20)), ((0, 118), (0, 140)))
    )
    unscaled = make_drawing_reader(viewer.add_labels(truths), plane, viewer)
    assert np.array_equal(unscaled.read(), truths[3])
    assert "no scale" in unscaled.note


@pytest.mark.parametrize("all_planes", [False, True])
def test_edited_labels_of_a_rolled_stack_reopen_in_place(user, export, all_planes):
    user.viewer.add_image(BANDS[:3].swapaxes(0, 1), scale=(500, 3, 0.5), translate=(7, 6, 5), units=("nm", "um", "um"))
    user.viewer.dims.order = (1, 0, 2)
    user.pick(user.fields("Stack")[0], "each plane" if all_planes else "plane")
    user.segment()
    layer = user.viewer.layers[-1]
    layer.data_setitem((np.array([5]), np.array([0]), np.array([9])), 4)
    rows = table(export("Class table", "t.csv"))
    assert next((row["area"], row["area_unit"]) for row in rows if row["class"] == "4") == ("0.25", "µm²")
    if not all_planes:
        assert not tifffile.imread(export("Probabilities", "p.tif"))[:, 5, 9].any()
    path = export("Labels", "saved.tif")
    assert np.array_equal(tifffile.imread(path), layer.data.squeeze())
    user.viewer.open(path)
    user.wait(lambda: isinstance(user.viewer.layers[-1], Labels))
    again = user.viewer.layers[-1]
    assert np.array_equal(again.data, layer.data)
    assert (again.data_to_world((3, 1, 4)), again.units) == (layer.data_to_world((3, 1, 4)), layer.units)


def test_a_map_with_its_bands_last_keeps_its_place(user, export, tmp_path):
    options = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None, "extratags": GEOTAGS}
    tifffile.imwrite(tmp_path / "a.tif", np.dstack(BANDS), **options)
    user.viewer.open(tmp_path / "a.tif")
    user.segment()
    assert sum(float(row["area"]) for row in table(export("Class table", "t.csv"))) == 100 * IMAGE.size
    with tifffile.TiffFile(export("Labels", "out.tif")) as tiff:
        assert (tiff.pages[0].shape, tiff.pages[0].tags.valueof(33922)) == (IMAGE.shape, GEOTAGS[1][3])


def test_command_line_labels_reopen_over_their_turned_image(user, our_readers, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", IMAGE, resolution=(7000, 7000), extratags=[(274, "H", 1, 6)])
    segment_file(path, output := tmp_path / "a_labels.tif", Job(mfseg.Settings(**QUICK)))
    user.viewer.open([path, output])
    user.wait(lambda: isinstance(user.viewer.layers[-1], Labels))
    assert mfseg.score(user.viewer.layers[-1].data, TRUTH).error < 0.05
    assert user.viewer.layers[-1].scale.tolist() == [1, 1]
    tifffile.imwrite(theirs := tmp_path / "theirs_labels.tif", TRUTH, resolution=(7000, 7000))
    for name in (output, theirs):
        (layer,) = ViewerModel().open(name, plugin="napari-multifractal")
        assert isinstance(layer, Labels)
        assert (layer.scale.tolist(), list(map(str, layer.units))) == ([1 / 7000] * 2, ["inch"] * 2)


def test_napari_reads_dicom_through_the_plugin_and_asks_nothing_about_other_folders(user, our_readers, tmp_path):
    for folder in ("scan", "pictures"):
        (tmp_path / folder).mkdir()
    for number in range(3):
        place = {"ImagePositionPatient": [0, 0, number], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        save_dicom(tmp_path / "scan" / f"{number}.dcm", IMAGE, SeriesInstanceUID="1.2.4", PixelSpacing=[1, 1], **place)
        Image.fromarray(IMAGE).save(tmp_path / "pictures" / f"{number}.png")
    for name, plugin in (("scan", "napari-multifractal"), ("pictures", None)):  # None is how a dropped folder opens
        assert ViewerModel().open(tmp_path / name, plugin=plugin)[0].data.shape == (3, *IMAGE.shape)
    assert ViewerModel().open(tmp_path / "scan" / "0.dcm", plugin="napari-multifractal")[0].data.shape == IMAGE.shape
