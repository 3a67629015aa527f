import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import ndimage

from mfseg.baselines.scenes import make_disc_layout
from mfseg.io.masks.meaning import MaskOptions, read_scribbles
from mfseg.io.masks.reading import read_labels
from mfseg.io.source import Source

FINE = make_disc_layout((512, 640), [(0.4, 0.3, 0.25), (0.6, 0.7, 0.2)]) - 1
TRUTH = FINE[2::4, 2::4]
PAINTS = {
    "two": np.uint8([0, 255, 255]),
    "greys": np.uint8([0, 128, 255]),
    "colours": np.uint8([[0, 0, 0], [0, 200, 0], [255, 0, 0]]),
}


@pytest.mark.parametrize("paint", PAINTS)
@pytest.mark.parametrize("damage", ["jpeg 95", "jpeg 60", "BOX", "BILINEAR", "LANCZOS"])
def test_smoothed_masks_give_the_clean_classes(tmp_path, paint, damage):
    Image.fromarray(PAINTS[paint][TRUTH]).save(tmp_path / "clean.png")
    if damage.startswith("jpeg"):
        Image.fromarray(PAINTS[paint][TRUTH]).save(path := tmp_path / "a.jpg", quality=int(damage[-2:]))
    else:
        Image.fromarray(PAINTS[paint][FINE]).resize((160, 128), Image.Resampling[damage]).save(
            path := tmp_path / "a.png"
        )
    notes = []
    found, clean = read_labels(path, notes.append), read_labels(tmp_path / "clean.png", notes.append)
    assert len(np.unique(found)) == len(np.unique(clean))
    assert (np.searchsorted(np.unique(found), found) == np.searchsorted(np.unique(clean), clean)).mean() > 0.995
    assert found[0, 0] == 0
    assert len(notes) == 1


def test_class_numbers_saved_as_jpeg_are_refused(tmp_path):
    Image.fromarray(TRUTH).save(tmp_path / "a.jpg")
    with pytest.raises(ValueError, match="JPEG"):
        read_labels(tmp_path / "a.jpg")


def test_a_smooth_picture_is_not_taken_for_classes(tmp_path):
    shading = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 80, TRUTH.shape), 2)
    picture = (115 + shading).astype(np.uint8)
    Image.fromarray(np.where(TRUTH[..., None], PAINTS["colours"][TRUTH], picture[..., None])).save(tmp_path / "a.png")
    assert np.array_equal(read_labels(tmp_path / "a.png"), TRUTH)
    Image.fromarray((60 + shading * 0.7 + 100 * (TRUTH > 0)).astype(np.uint8)).save(tmp_path / "b.png")
    with pytest.raises(ValueError, match="picture"):
        read_labels(tmp_path / "b.png")


def test_thin_strokes_are_not_taken_for_smoothing(tmp_path):
    strokes = np.zeros((40, 40), np.uint8)
    strokes[5:30:5, 3:30] = np.arange(1, 6)[:, None] * 50
    Image.fromarray(strokes).save(tmp_path / "a.png")
    assert np.array_equal(read_labels(tmp_path / "a.png"), strokes)


def test_axes_of_length_one_white_is_zero_and_transparent_indices(tmp_path):
    np.save(tmp_path / "last.npy", TRUTH[..., None])
    zarr.create_array(tmp_path / "a.zarr", data=TRUTH[None, None, None], dimension_names=list("tczyx"))
    tifffile.imwrite(tmp_path / "first.tif", TRUTH[None])
    tifffile.imwrite(tmp_path / "white.tif", 255 - TRUTH * 127, photometric="miniswhite")
    picture = Image.fromarray(TRUTH)
    picture.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0])
    picture.save(tmp_path / "clear.png", transparency=0)
    Image.fromarray(np.where(TRUTH, TRUTH, np.uint8(255))).save(tmp_path / "void.png")
    for path in tmp_path.iterdir():
        assert np.array_equal(read_scribbles(path, Source.of_array(TRUTH, None), MaskOptions(), 2)[0], TRUTH), path.name
