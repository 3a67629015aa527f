"""What in a file is data, and what is missing."""

import numpy as np
import pydicom
import pytest
import rasterio
import tifffile
import zarr
from helpers import save_dicom, weave
from PIL import Image

import mfseg
from mfseg.io.images import list_images, open_image

GREY = weave()[0]
HOLE = np.indices(GREY.shape)[1] < 32
RAMP = np.clip([np.arange(256) * 2.2, np.arange(256) * 2 - 200, 255 - np.arange(256)], 0, 255).astype(np.uint8)


def with_gdal(path, bands, mask=None, internal=True, **options):
    place = {"transform": rasterio.Affine(10, 0, 0, 0, -10, 0), "tiled": True, "blockxsize": 32, "blockysize": 32}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal),
        rasterio.open(path, "w", "GTiff", 160, 128, len(bands), dtype=bands.dtype, **place, **options) as file,
    ):
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
        file.build_overviews([2, 4])


def with_palette(path, **options):
    picture = Image.fromarray(GREY * ~HOLE)
    picture.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    picture.save(path, **options)


COLOUR = np.stack([GREY, GREY // 2, GREY[::-1]])
LOWEST = float(np.finfo("f4").min)
MISSING = {
    "band.tif": lambda path: with_gdal(path, COLOUR, ~HOLE),
    "sidecar.tif": lambda path: with_gdal(path, COLOUR, ~HOLE, internal=False, interleave="band"),
    "sparse.tif": lambda path: with_gdal(path, np.where(HOLE, LOWEST, COLOUR).astype("f4"), nodata=LOWEST, sparse_ok=1),
    "alpha.tif": lambda path: tifffile.imwrite(
        path, np.dstack([*COLOUR, np.uint8(255) * ~HOLE, GREY]), photometric="rgb", extrasamples=[2, 0]
    ),
    "grey.png": lambda path: Image.fromarray(GREY * ~HOLE).save(path, transparency=0),
    "colour.png": lambda path: Image.fromarray(np.where(HOLE[..., None], np.uint8([0, 9, 0]), np.dstack(COLOUR))).save(
        path, transparency=(0, 9, 0)
    ),
    "palette.png": lambda path: with_palette(path, transparency=0),
    "palette.tif": lambda path: with_palette(path, tiffinfo={42113: "0"}),
    "padding.dcm": lambda path: save_dicom(path, np.where(HOLE, -2000, GREY.astype("i2")), PixelPaddingValue=-2000),
    "xarray.zarr": lambda path: zarr.create_array(
        path,
        data=np.where(HOLE, -9.0, GREY),
        fill_value=-9,
        zarr_format=2,
        attributes={"_ARRAY_DIMENSIONS": ["y", "x"]},
    ),
    "fill.zarr": lambda path: zarr.create_array(path, data=GREY * ~HOLE, attributes={"_FillValue": 0}),
}


@pytest.mark.parametrize("name", MISSING)
def test_every_mark_of_no_data(tmp_path, name):
    MISSING[name](tmp_path / name)
    source = open_image(tmp_path / name)
    assert np.array_equal(np.ma.getmaskarray(source.read()).all(axis=2), HOLE)
    assert np.array_equal(np.ma.getmaskarray(source.read((), np.s_[5:70, 20:50]))[..., 0], HOLE[5:70, 20:50])
    assert name != "alpha.tif" or np.array_equal(source.read().data, np.dstack([*COLOUR, GREY]))


def test_display_colours_and_previews_are_not_data(tmp_path):
    tifffile.imwrite(tmp_path / "imagej.tif", GREY, imagej=True, colormap=RAMP[:, ::-1].astype("u2") * 256)
    picture = Image.fromarray(GREY)
    picture.putpalette(RAMP.T.ravel().tolist())
    for name in ("ramp.png", "ramp.tif"):
        picture.save(tmp_path / name)
    with tifffile.TiffWriter(tmp_path / "preview.tif") as file:
        file.write(GREY[::5, ::5], subfiletype=1, metadata=None)
        file.write(GREY, metadata=None)
    tifffile.imwrite(tmp_path / "white.tif", 255 - GREY, photometric="miniswhite")
    for path in tmp_path.iterdir():
        assert np.array_equal(mfseg.read_image(path), GREY), path.name
    reduced = Image.fromarray(np.dstack(COLOUR)).quantize(200)
    reduced.save(tmp_path / "reduced.png")
    assert np.array_equal(mfseg.read_image(tmp_path / "reduced.png"), reduced.convert("RGB"))


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": None}])
@pytest.mark.parametrize("frame", [GREY, np.dstack(COLOUR)], ids=["grey", "colour"])
def test_appended_frames_are_a_stack(tmp_path, options, frame):
    frames = [np.roll(frame, shift, 0) for shift in range(6)]
    for one in frames:
        tifffile.imwrite(tmp_path / "a.tif", one, append=True, **options)
    assert np.array_equal(mfseg.read_image(tmp_path / "a.tif"), frames)


def test_the_user_chooses_among_series(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for band in COLOUR:
            file.write(band)
    zarr.save_group(tmp_path / "a.zarr", *COLOUR)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"holds 3 images .*--series"):
            mfseg.read_image(path)
        with pytest.raises(ValueError, match="no series 3"):
            mfseg.read_image(path, series=3)
        assert np.array_equal([mfseg.read_image(path, series=number) for number in range(3)], COLOUR)


def test_a_companion_file_is_read_or_missed(tmp_path):
    parts = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in (0, 1)
    )
    for z in (0, 1):
        sizes = 'SizeX="160" SizeY="128" SizeC="1" SizeZ="2" SizeT="1"'
        pixels = f'<Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>{parts}</Pixels>'
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", COLOUR[z], description=xml, metadata=None)
    assert np.array_equal(mfseg.read_image(tmp_path / "z0.ome.tif"), COLOUR[:2])
    (tmp_path / "z1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"z1\.ome\.tif is missing"):
        mfseg.read_image(tmp_path / "z0.ome.tif")


@pytest.mark.parametrize("implicit", [True, False])
def test_dicom_without_preamble_or_extension(tmp_path, implicit):
    save_dicom(path := tmp_path / "1.2.840.7", GREY.astype(np.uint16))
    dataset = pydicom.dcmread(path)
    dataset.file_meta, dataset.preamble = pydicom.dataset.FileMetaDataset(), None
    dataset.save_as(path, implicit_vr=implicit, little_endian=True)
    (tmp_path / "notes").write_text("not an image")
    assert list_images(tmp_path) == [path]
    assert np.array_equal(mfseg.read_image(path), GREY)
