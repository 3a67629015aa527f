import numpy as np
import pytest

import mfseg

NOISE = np.random.default_rng(0).standard_normal((64, 80))


@pytest.mark.parametrize("model", ["auto", "leaders"])
@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((64, 64)), {}, "constant"),
        (NOISE[:5, :7], {}, "too small: 5×7"),
        (np.zeros((0, 0)), {}, "too small"),
        (np.full((64, 64), np.nan), {}, "no data"),
        (NOISE.astype(str), {}, "must hold numbers"),
        (np.dstack([NOISE] * 3), {}, "channel_axis"),
        (NOISE, {"channel_axis": -1}, "3-D"),
        (NOISE, {"n_classes": 1}, "n_classes must be a whole number from 2 to 16"),
        (NOISE, {"n_classes": 2.5}, "whole number"),
        (NOISE[:16, :16], {"n_classes": 16, "scales": (1, 1), "mask": NOISE[:16, :16] > -1}, "too small for 16"),
        (NOISE, {"scales": (1, 5)}, r"Use scales \(1, 3\)"),
        (NOISE, {"scales": (3, 1)}, "finest scale first"),
        (NOISE, {"scales": 2}, "pair"),
        (NOISE, {"n_iter": 20, "burn_in": 30}, "burn_in"),
        (NOISE, {"scaling_range": (3, 3)}, "two different scales"),
        (NOISE, {"n_iter": 10**9}, "n_iter"),
        (NOISE, {"smoothness": np.nan}, "smoothness"),
        (NOISE, {"mask": np.ones((8, 8))}, r"mask is \(8, 8\)"),
        (NOISE, {"mask": NOISE > 9}, "leave 0 pixels"),
        (NOISE, {"mask": np.indices(NOISE.shape)[0] % 2}, "too thin"),
        (NOISE, {"scribbles": np.full(NOISE.shape, 3)}, "value 3"),
        (NOISE, {"scribbles": NOISE}, "whole numbers"),
        (NOISE, {"classes": 3}, "n_classes"),
        (np.broadcast_to(0, (10**5, 10**5)), {}, "segment_tiled"),
        (np.broadcast_to(0, (8000, 8000)), {"n_classes": 16}, "16 classes"),
    ],
)
def test_bad_input_names_its_cause(model, image, options, message):
    with pytest.raises(ValueError, match=message):
        mfseg.iterate(image, model=model, **options)


def test_unknown_model_lists_the_choices():
    with pytest.raises(ValueError, match="auto, multifractality"):
        mfseg.segment(NOISE, model="magic")


def test_classes_refuse_an_image_of_another_kind():
    classes = mfseg.segment(NOISE).classes
    with pytest.raises(ValueError, match="1 channel"):
        mfseg.segment(np.dstack([NOISE] * 2), channel_axis=-1, classes=classes)
    with pytest.raises(ValueError, match="number 2"):
        mfseg.segment(NOISE, 3, classes=classes)


def test_arguments_are_left_untouched():
    image, scribbles = NOISE.astype(np.float32), (NOISE > 2).astype(np.uint8)
    image.flags.writeable = scribbles.flags.writeable = False
    assert mfseg.segment(image, mask=NOISE > -2, scribbles=scribbles).labels.shape == image.shape
