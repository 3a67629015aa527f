"""Labels that are decided at the pixel."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, blobs, grain, painted, walk, weave
from scipy import ndimage

import mfseg
from mfseg.features.pixels import SIGMAS, PixelFeatures, list_pixel_features
from mfseg.image.acquisition import Acquisition
from mfseg.image.prepared import prepare
from mfseg.models.supervised import detail
from mfseg.models.supervised.advice import find_places_to_paint
from mfseg.models.supervised.pixels import remove_specks

OPTIONS = {"features": "texture", **QUICK}


def cracks(seed, shape=(224, 224)):
    """Dark lines about two pixels wide, on uneven ground with dark spots."""
    field = grain(shape, 14 if len(shape) == 2 else 8, seed)
    truth = 1 + (np.abs(field) < np.linalg.norm(np.gradient(field), axis=0)).astype(np.uint8)
    ground = 0.4 * grain(shape, 6, seed + 50) + 0.2 * grain(shape, 0.6, seed + 70)
    return ground - ndimage.gaussian_filter(truth * 1.0, 0.6), truth


def careful(truth):
    """Three bands across the image, in which all is painted but the pixels next to a crack."""
    beside = ndimage.binary_dilation(truth == 2) & (truth == 1)
    return truth * ~beside * (np.arange(truth.shape[-2])[:, None] % 75 < 10) * (np.arange(truth.shape[-1]) % 100 < 60)


def crack_dice(labels, truth):
    return 2 * np.sum((labels == 2) & (truth == 2)) / (np.sum(labels == 2) + np.sum(truth == 2))


def is_fine(result):
    return "fine-detail" in {notice.code for notice in result.notices}


@pytest.fixture(scope="module")
def classes(tmp_path_factory):
    path = tmp_path_factory.mktemp("fine") / "classes.json"
    examples = [(image, careful(truth)) for image, truth in map(cracks, (0, 1))]
    mfseg.save_classes(mfseg.teach(examples, features="texture"), path)
    return mfseg.load_classes(path)


def test_thin_lines_are_labelled_at_the_pixel_unless_regions_are_asked_for():
    image, truth = cracks(0)
    chosen = mfseg.segment(image, scribbles=careful(truth), **OPTIONS)
    regions = mfseg.segment(image, scribbles=careful(truth), detail="regions", **OPTIONS)
    assert is_fine(chosen) and not is_fine(regions)
    assert chosen.classes._facts(applied=False).detail == "fine"
    assert crack_dice(chosen.labels, truth) > max(crack_dice(regions.labels, truth) + 0.15, 0.65)


def test_thin_lines_on_a_cascade_are_not_divided_by_c2():
    image, regions = walk()
    truth = cracks(0, image.shape)[1]
    image = image - 0.02 * ndimage.gaussian_filter(truth * 1.0, 0.6)
    assert mfseg.segment(image, **OPTIONS).model == "multifractality"
    assert mfseg.segment(image, scribbles=careful(truth), **OPTIONS).model == "taught"
    assert is_fine(mfseg.segment(image, scribbles=painted(regions, radius=5), detail="fine", **OPTIONS))


def test_textures_stay_regions_and_cost_no_pixel_features(monkeypatch):
    image, truth = weave()
    assert is_fine(mfseg.segment(image, scribbles=painted(truth), detail="fine", **OPTIONS))
    regions = mfseg.segment(image, scribbles=painted(truth), detail="regions", **OPTIONS)
    monkeypatch.setattr(detail, "get_pixel_features", lambda _: pytest.fail("pixel features were computed"))
    chosen = mfseg.segment(image, scribbles=painted(truth), **OPTIONS)
    assert np.array_equal(chosen.probabilities, regions.probabilities)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (40, 900)])
def test_saved_classes_keep_their_detail_under_another_exposure(classes, gain, offset):
    image, truth = cracks(2)
    fine = mfseg.segment(gain * image + offset, classes=classes, **OPTIONS)
    regions = mfseg.segment(gain * image + offset, classes=classes, detail="regions", **OPTIONS)
    assert crack_dice(fine.labels, truth) > max(crack_dice(regions.labels, truth) + 0.15, 0.65)
    assert (classes._facts().detail, classes._facts(detail="regions").detail) == ("fine", "regions")


def test_further_teaching_and_corrections_keep_the_detail(classes):
    image, truth = cracks(2)
    stroke = (careful(truth) == 1).astype(np.uint8)
    assert crack_dice(mfseg.segment(image, classes=classes, scribbles=stroke, **OPTIONS).labels, truth) > 0.65
    taught = mfseg.teach([(image, stroke)], classes=classes, features="texture")
    image, truth = cracks(3)
    fine = mfseg.segment(image, classes=taught, **OPTIONS)
    regions = mfseg.segment(image, classes=taught, detail="regions", **OPTIONS)
    assert crack_dice(fine.labels, truth) > crack_dice(regions.labels, truth) + 0.15


def test_finer_pixels_are_read_at_the_taught_size(classes):
    image, truth = (np.kron(array, np.ones((2, 2), array.dtype)) for array in cracks(2))
    classes = replace(classes, _origin=replace(classes._origin, acquisition=Acquisition((1, 1), "µm")))
    result = mfseg.segment(image, classes=classes._adapted_to(Acquisition((0.5, 0.5), "µm")), **OPTIONS)
    assert crack_dice(result.labels, truth) > 0.6


def test_tiles_have_no_seams(classes, tmp_path):
    image = cracks(4, (256, 640))[0]
    tiled = mfseg.segment_tiled(image, tmp_path / "a.zarr", classes=classes, tile_size=320, **OPTIONS).labels[:]
    whole = mfseg.segment(image, classes=classes, **OPTIONS).labels
    assert crack_dice(tiled, whole) > 0.98
    assert crack_dice(tiled[:, 312:328], whole[:, 312:328]) > 0.98


def test_thin_sheets_in_a_masked_volume():
    volume, truth = cracks(0, (32, 72, 72))
    scribbles = careful(truth) * (np.arange(32) % 12 == 4)[:, None, None]
    mask = np.broadcast_to(np.arange(72) < 66, truth.shape)
    options = {"scribbles": scribbles, "spacing": (1, 1, 1), "mask": mask, **OPTIONS}
    chosen = mfseg.segment(volume, **options)
    regions = mfseg.segment(volume, detail="regions", **options)
    assert crack_dice(chosen.labels, truth * mask) > crack_dice(regions.labels, truth * mask) + 0.05
    assert np.allclose(chosen.probabilities.sum(axis=0), mask, atol=1e-5)


def test_fine_detail_can_be_asked_of_classes_without_strokes():
    truth = blobs((128, 128), 6)
    image = truth + 0.1 * grain(truth.shape, 0)
    clicked = mfseg.segment(image, division="level", **OPTIONS).classes
    result = mfseg.segment(image[::-1], classes=clicked, detail="fine", **OPTIONS)
    assert is_fine(result)
    assert (result.labels == truth[::-1]).mean() > 0.95


def test_pixel_features_are_the_derivatives_of_a_quadratic():
    rows, columns = np.indices((200, 180)) - 90.0
    hessian = np.array([[3.0, 1.0], [1.0, -2.0]])
    image = (3 * rows**2 + 2 * rows * columns - 2 * columns**2) / 2
    prepared = prepare(image, mfseg.Settings(marks="keep"))
    features = PixelFeatures(prepared)
    values = features.at(np.array([100 * 180 + 80]))[:, 0] * prepared.units.spreads[0]
    reaches = np.array([feature.reach for feature in list_pixel_features(prepared.units)])
    for reach in range(len(SIGMAS)):
        slope, larger, smaller = values[reaches == reach][1:4]
        assert slope == pytest.approx(np.linalg.norm(hessian @ [10, -10]), rel=0.01)
        assert [smaller, larger] == pytest.approx(np.linalg.eigvalsh(hessian), rel=0.01)
    everywhere = features.map(lambda values: values, len(reaches))
    assert np.array_equal(everywhere.reshape(len(reaches), -1), features.at(np.arange(image.size)))


def test_advice_ends_beside_the_most_doubtful_border():
    labels = np.broadcast_to(np.array([1, 2, 1], np.uint8).repeat([60, 60, 80]), (200, 200))
    doubt = np.zeros((200, 200), np.float32)
    doubt[20:60, 150:190] = 0.4
    doubt[:, 59:61] = 0.2
    doubt[:, 119:121] = 0.5
    first, last = find_places_to_paint(doubt, count=2, labels=labels)
    assert np.abs(first - (40, 170)).max() < 20
    assert 1 < abs(last[1] - 119.5) < 4


def test_doubtful_specks_go_and_sure_or_long_ones_stay():
    second = np.full((40, 60), 0.1, np.float32)
    second[2, 2] = 0.99
    second[10:12, 10:12] = 0.6
    second[20, 20:22] = 0.95
    second[30, 5:55] = 0.51
    probabilities = np.stack([1 - second, second])
    remove_specks(probabilities, np.ones(second.shape, bool))
    assert np.unique(np.nonzero(probabilities[1] > 0.5)[0]).tolist() == [20, 30]
    assert np.allclose(probabilities.sum(axis=0), 1)
