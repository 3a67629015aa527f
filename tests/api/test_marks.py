"""What an instrument draws on a picture is left out, and nothing else is."""

import numpy as np
import pytest
from helpers import QUICK, blobs, error, grain, painted
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter, minimum_filter

import mfseg
from mfseg.image.prepared import prepare

SIDE = 192
TRUTH = blobs((SIDE, SIDE), 14)
CLEAN = np.clip(60 + 45 * TRUTH + 12 * grain(TRUTH.shape, 0.7), 1, 254).astype(np.uint8)


def captioned(pixels, place, fill):
    picture = Image.fromarray(pixels)
    ImageDraw.Draw(picture).text(place, "15 kV  x2,000  10 um", fill=fill)
    return np.array(picture)


def data_bar(level):
    image = np.pad(CLEAN, ((0, 30), (0, 0)), constant_values=level)
    return captioned(image, (8, SIDE + 10), 255 - level), np.pad(TRUTH, ((0, 30), (0, 0)))


def round_field():
    inside = np.hypot(*(np.indices(TRUTH.shape) - SIDE / 2 + 0.5)) < SIDE / 2 - 2
    return CLEAN * inside, TRUTH * inside


def scale_bar():
    image, truth = CLEAN.copy(), TRUTH.copy()
    image[175:181, 120:180], truth[175:181, 120:180] = 255, 0
    return image, truth


MARKED = {
    "black bar": data_bar(0),
    "white bar": data_bar(255),
    "bar on top": tuple(one[::-1] for one in data_bar(0)),
    "frame": (np.pad(CLEAN, 12, constant_values=255), np.pad(TRUTH, 12)),
    "round field": round_field(),
    "scale bar": scale_bar(),
}


@pytest.mark.parametrize("mark", MARKED)
@pytest.mark.parametrize("with_scribbles", [False, True])
def test_a_mark_is_left_out_and_said_to_be(mark, with_scribbles):
    image, truth = MARKED[mark]
    scribbles = painted(np.maximum(truth, 1)) * minimum_filter(truth > 0, 15) if with_scribbles else None
    result = mfseg.segment(image, scribbles=scribbles, **QUICK)
    assert not result.labels[truth == 0].any() and result.left_out[truth == 0].all()
    assert result.left_out[truth > 0].mean() < 0.05
    assert error(result.labels, truth * ~result.left_out) < 0.06
    assert "marks-left-out" in {notice.code for notice in result.notices}


def test_a_clean_image_and_kept_marks_lose_nothing():
    assert mfseg.segment(CLEAN, **QUICK).labels.all()
    assert mfseg.segment(MARKED["black bar"][0], marks="keep", **QUICK).labels.all()


def test_a_flat_area_that_is_painted_is_a_class():
    image, truth = MARKED["frame"]
    scribbles = np.zeros_like(truth)
    scribbles[3:8, 20:150], scribbles[100:105, 30:180] = 1, 2
    assert np.mean(mfseg.segment(image, scribbles=scribbles, **QUICK).labels == 1 + (truth > 0)) > 0.95


def test_hot_pixels_do_not_set_the_range():
    image = CLEAN.astype(np.uint16)
    image[np.random.default_rng(0).random(image.shape) < 0.001] = 65535
    assert error(mfseg.segment(image, **QUICK).labels, TRUTH) < 0.06


ROWS, COLUMNS = np.indices(TRUTH.shape)
PORES = np.any([np.hypot(ROWS - row, COLUMNS - column) < 8 for row, column in [(3, 50), (90, 70), (150, 140)]], axis=0)
GROUND = 120 + 6 * grain(TRUTH.shape, 1)


@pytest.mark.parametrize(("level", "dtype"), [(-60, np.uint8), (500, np.uint8), (2e5, np.uint16)])
@pytest.mark.parametrize("blur", [0, 1])
def test_clipped_pores_and_particles_are_specimen(level, dtype, blur):
    image = GROUND + gaussian_filter(PORES * 1.0, blur) * (level - GROUND)
    prepared = prepare(image.clip(0, np.iinfo(dtype).max).astype(dtype), mfseg.Settings())
    assert prepared.valid.all() and not prepared.notices


@pytest.mark.parametrize(
    ("value", "where"),
    [
        (-9999, PORES),
        (1e30, PORES),
        (0, ROWS + 2 * COLUMNS < 40),
        (65535, (abs(ROWS - 90) < 9) & (abs(COLUMNS - 70) < 30)),
    ],
)
def test_no_data_values_are_left_out(value, where):
    assert np.array_equal(prepare(np.where(where, value, GROUND), mfseg.Settings()).valid, ~where)


@pytest.mark.parametrize(
    ("shape", "blur", "level", "is_mended"),
    [
        ((1, 1), 0, 255, True),
        ((1, 1), 0, 0, True),
        ((2, 2), 0, 65535, True),
        ((1, 2), 0, 255, False),
        ((2, 2), 0, 255, False),
        ((2, 2), 0.6, 2000, False),
        ((1, 1), 0.6, 2000, False),
    ],
)
def test_hot_pixels_are_mended_and_tiny_particles_are_not(shape, blur, level, is_mended):
    spots = gaussian_filter(((shape[0] > ROWS % 40) & (shape[1] > COLUMNS % 50) & (ROWS > 9)) * 1.0, blur)
    image = (GROUND + spots * (level - GROUND)).round().astype(np.uint16)
    changed = prepare(image, mfseg.Settings()).raw.channels[0] != image
    assert np.array_equal(changed, (spots > 0) & is_mended)


@pytest.mark.parametrize("noise", [2, 8, 25])
def test_two_plain_phases_are_divided_by_level(noise):
    image = 80.0 * TRUTH + noise * grain(TRUTH.shape, 0)
    assert error(mfseg.segment(image, **QUICK).labels, TRUTH) < 0.06
