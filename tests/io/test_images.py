import sys

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from helpers import QUICK, save_dicom, weave
from PIL import Image

import mfseg
from mfseg.io.images import open_image
from mfseg.io.masks.meaning import MaskOptions, read_scribbles
from mfseg.io.masks.reading import open_mask, read_labels

GREY = weave()[0]
COLOUR = np.dstack([GREY, weave(seed=1)[0], weave(seed=2)[0]])


def save_palette(path, image):
    shuffled = np.random.default_rng(0).permutation(256).astype(np.uint8)
    picture = Image.fromarray(shuffled[image])
    picture.putpalette(np.argsort(shuffled).repeat(3).tolist())
    picture.save(path)


GREY_WRITERS = {
    "a.png": lambda path: Image.fromarray(GREY).save(path),
    "16 bït 图.PNG": lambda path: Image.fromarray(GREY.astype(np.uint16) * 257).save(path),
    "palette.png": lambda path: save_palette(path, GREY),
    "palette.tif": lambda path: save_palette(path, GREY),
    "rgba.png": lambda path: Image.fromarray(GREY).convert("RGBA").save(path),
    "a.bmp": lambda path: Image.fromarray(GREY).save(path),
    "lzw.TIF": lambda path: tifffile.imwrite(path, GREY, compression="lzw"),
    "big.tif": lambda path: tifffile.imwrite(path, GREY.astype(np.int32) - 500, bigtiff=True, byteorder=">"),
    "a.ome.tif": lambda path: tifffile.imwrite(path, GREY.astype(np.float32), tile=(32, 32)),
    "a.dcm": lambda path: save_dicom(path, GREY.astype(np.uint16), RescaleSlope=2, RescaleIntercept=-1024),
    "inverted": lambda path: save_dicom(path, 255 - GREY, PhotometricInterpretation="MONOCHROME1"),
    "j2k.dcm": lambda path: save_dicom(path, GREY, pydicom.uid.JPEG2000Lossless),
    "a.zarr": lambda path: zarr.save_array(path, GREY),
    "v2.zarr": lambda path: zarr.save_group(path, image=GREY, zarr_format=2),
    **{
        f"{name}.npy": lambda path, dtype=dtype: np.save(path, GREY.astype(dtype))
        for name, dtype in {"half": "f2", "swapped": ">f8", "long": "u8", "short": ">i2", "complex": "c8"}.items()
    },
}
COLOUR_WRITERS = {
    "a.png": lambda path: Image.fromarray(COLOUR).save(path),
    "deep.png": lambda path: path.write_bytes(imagecodecs.png_encode(COLOUR.astype(np.uint16))),
    "last.tif": lambda path: tifffile.imwrite(path, COLOUR),
    "first.tif": lambda path: tifffile.imwrite(path, COLOUR.transpose(2, 0, 1), photometric="rgb", planarconfig=2),
    "a.ome.tif": lambda path: tifffile.imwrite(
        path, COLOUR.transpose(2, 0, 1), photometric="minisblack", metadata={"axes": "CYX"}
    ),
    "a.dcm": lambda path: save_dicom(path, COLOUR, PhotometricInterpretation="RGB"),
    "a.npy": lambda path: np.save(path, COLOUR),
}


def labels_of(image):
    return mfseg.segment(image, channel_axis=-1 if image.ndim == 3 else None, **QUICK).labels


@pytest.mark.parametrize(
    ("image", "name"),
    [(GREY, name) for name in GREY_WRITERS] + [(COLOUR, name) for name in COLOUR_WRITERS],
    ids=lambda v: v if isinstance(v, str) else v.ndim,
)
def test_every_lossless_format_gives_the_same_labels(tmp_path, image, name):
    (GREY_WRITERS if image.ndim == 2 else COLOUR_WRITERS)[name](tmp_path / name)
    assert np.array_equal(labels_of(mfseg.read_image(tmp_path / name)), labels_of(image))


@pytest.mark.parametrize("name", ["a.png", "lzw.TIF", "big.tif", "a.dcm", "j2k.dcm", "half.npy"])
@pytest.mark.parametrize("share", [0, 0.005, 0.6])
def test_a_truncated_file_gets_one_line(tmp_path, name, share):
    path = tmp_path / name
    GREY_WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=name) as caught:
        mfseg.read_image(path)
    assert "\n" not in str(caught.value)


def test_a_stack_that_lost_its_last_pages_is_refused(tmp_path):
    path = tmp_path / "stack.tif"
    tifffile.imwrite(path, np.stack([GREY] * 8), compression="zlib", metadata=None)
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages[6].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="truncated"):
        mfseg.read_image(path)


def test_a_missing_decoder_is_named(tmp_path, monkeypatch):
    COLOUR_WRITERS["deep.png"](tmp_path / "deep.png")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(ValueError, match=r"pip install .*\[codecs\]"):
        mfseg.read_image(tmp_path / "deep.png")


def test_ambiguous_axes_name_the_options(tmp_path):
    np.save(path := tmp_path / "a.npy", COLOUR.transpose(2, 0, 1))
    with pytest.raises(ValueError, match=r"--channel-axis 0 .* --stack"):
        open_image(path)
    assert np.array_equal(mfseg.read_image(path, channel_axis=0), COLOUR)
    assert open_image(path, stack=True).stack_shape == (3,)


def test_no_data_transparency_and_padding_are_masked(tmp_path):
    hole = np.indices(GREY.shape)[1] < 30
    colour = COLOUR * ~hole[..., None]
    colour[50, 50, 0] = 0  # dark in one band is still data
    tifffile.imwrite(tmp_path / "rgb.tif", colour, extratags=[(42113, "s", 0, "0")])
    lowest = np.where(hole, np.float32(-3.4e38), GREY)
    tifffile.imwrite(tmp_path / "float.tif", lowest, extratags=[(42113, "s", 0, "-3.39999999999999996e+38")])
    Image.fromarray(np.dstack([COLOUR, np.uint8(255) * ~hole])).save(tmp_path / "alpha.png")
    save_dicom(tmp_path / "padded.dcm", np.where(hole, -2000, GREY.astype(np.int16)), PixelPaddingValue=-2000)
    for path in tmp_path.iterdir():
        assert np.array_equal(labels_of(mfseg.read_image(path)) == 0, hole), path.name


def test_windows_of_a_large_compressed_tiff(tmp_path):
    image = np.tile(GREY, (17, 13))
    tifffile.imwrite(tmp_path / "a.tif", image, compression="zlib")
    window = np.s_[1000:1100, 2000:]
    assert np.array_equal(open_image(tmp_path / "a.tif").read((), window)[..., 0], image[window])


def test_masks_as_people_save_them(tmp_path):
    truth = (np.indices((20, 30))[1] // 10).astype(np.uint8)
    colours = np.array([[0, 0, 0, 0], [0, 0, 255, 255], [255, 0, 0, 255]], np.uint8)[truth]
    palette = Image.fromarray(truth)
    palette.putpalette([128, 128, 128, 255, 0, 0, 0, 255, 0])
    over_picture = np.where(truth[..., None] > 0, colours[..., :3], GREY[:20, :30, None])
    for name, picture in {
        "palette.png": palette,
        "palette.tif": palette,
        "rgba.png": Image.fromarray(colours),
        "rgb.png": Image.fromarray(colours[..., :3]),
        "over.tif": Image.fromarray(over_picture),
        "grey.png": Image.fromarray(truth * 127).convert("RGB"),
    }.items():
        picture.save(tmp_path / name)
        assert np.array_equal(
            read_scribbles(tmp_path / name, open_mask(tmp_path / name), MaskOptions(), 2)[0], truth
        ), name
    np.save(tmp_path / "signed.npy", np.where(truth == 0, np.nan, truth - 1.0))
    assert np.array_equal(read_labels(tmp_path / "signed.npy"), truth.astype(int) - 1)
    Image.fromarray(GREY).save(tmp_path / "picture.png")
    with pytest.raises(ValueError, match="looks like a picture"):
        read_labels(tmp_path / "picture.png")
