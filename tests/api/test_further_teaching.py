"""Teaching that adds to known classes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, blobs, grain, painted, walk, weave

import mfseg
from mfseg.api.teaching import teach_prepared
from mfseg.image.acquisition import Acquisition
from mfseg.image.prepared import prepare
from mfseg.io.documents.classes import describe_classes
from mfseg.models.supervised.samples import make_rows
from mfseg.sampling.model import Deferred

RELEASED = Path(__file__).parents[1] / "io" / "released"
# Each scene has a class 1 and a class 2. The second scene's look more like the first's other class than its own.
GRAINS = {"first": [(0.4, 1.5), (1.5, 0.4)], "second": [(3.0, 1.0), (1.0, 3.0)]}


def scene(kind, seed):
    truth = blobs((128, 128), 14, seed)
    return np.choose(truth - 1, [grain(truth.shape, sigma, seed) for sigma in GRAINS[kind]]), truth


def example(kind, seed=0):
    image, truth = scene(kind, seed)
    return image, painted(truth, seed, count=8)


def accuracy(classes, kind):
    image, truth = scene(kind, 7)
    return (mfseg.segment(image, classes=classes, **QUICK).labels == truth).mean()


def reloaded(classes, folder):
    mfseg.save_classes(classes, folder / "classes.json", overwrite=True)
    return mfseg.load_classes(folder / "classes.json")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    classes = mfseg.teach([example("first")], features="texture").named(["a", "b"], ["#112233", "#445566"])
    return reloaded(classes, tmp_path_factory.mktemp("first"))


@pytest.fixture(scope="module")
def both(first):
    return mfseg.teach([example("second", 3), example("second", 2)], classes=first, features="texture")


def test_new_examples_are_learnt(first, both):
    assert accuracy(first, "second") < 0.5
    assert accuracy(both, "second") > 0.85


def test_the_first_scribbles_are_not_forgotten(both):
    assert accuracy(mfseg.teach([example("second", 3)], features="texture"), "first") < 0.5
    assert accuracy(both, "first") > 0.85


def test_names_colours_and_samples_survive_saving(both, tmp_path):
    loaded = reloaded(both, tmp_path)
    assert loaded.names == ("a", "b")
    assert loaded.colours == ("#112233", "#445566")
    assert loaded._facts().n_painted_images == 3
    assert describe_classes(loaded) == describe_classes(both)


@pytest.mark.parametrize("has_memory", [True, False])
def test_the_network_keeps_the_first_images_too(network, has_memory, tmp_path):
    known = mfseg.teach([example("first")])
    if not has_memory:  # as in a file of version 3
        known = replace(known, _transfer=Deferred(value=replace(known._transfer(), memory=None)))
    classes = mfseg.teach([example("second", 3), example("second", 4)], classes=reloaded(known, tmp_path))
    assert reloaded(classes, tmp_path)._facts().network
    assert min(accuracy(classes, "first"), accuracy(classes, "second")) > 0.8


def test_the_network_joins_only_once_it_can_see_every_image(network, first):
    assert not mfseg.teach([example("second", 3)], classes=first)._facts().network
    assert mfseg.teach([example("first")], classes=first)._facts().network


def test_a_first_image_keeps_its_strokes_beside_new_ones(first):
    image, old = example("first")
    new = np.zeros_like(old)
    new[5:9, 20:60] = scene("first", 0)[1][5:9, 20:60]
    classes = mfseg.teach([(image, new)], classes=first, features="texture")
    (taught,) = classes._origin.images
    stored = taught.read_scribbles(prepare(image, mfseg.Settings(), units=classes._units), 2)
    assert np.array_equal(stored, np.where(new > 0, new, old))
    assert accuracy(classes, "first") > 0.85


def test_an_example_may_show_a_single_class(first):
    image = grain((128, 128), GRAINS["second"][1], 3)
    scribbles = np.zeros(image.shape, np.uint8)
    scribbles[4::12] = 2
    classes = mfseg.teach([(image, scribbles)], classes=first, features="texture")
    assert (mfseg.segment(image[::-1], classes=classes, **QUICK).labels == 2).mean() > 0.9
    assert accuracy(classes, "first") > 0.85


def test_classes_that_differ_in_c2_stay_so():
    known = mfseg.segment(walk()[0], **QUICK).classes.named(["calm", "patchy"])
    image, truth = walk(seed=1)
    classes = mfseg.teach([(image, painted(truth, radius=5) * (truth == 2))], classes=known)
    assert (classes.model, classes.names) == ("multifractality", ("calm", "patchy"))
    assert not np.allclose(classes._arrays["means"], known._arrays["means"])
    image, truth = walk(seed=2)
    assert (mfseg.segment(image, classes=classes, **QUICK).labels == truth).mean() > 0.92


def test_classes_without_a_classifier_label_what_is_not_painted(tmp_path):
    known = mfseg.segment(weave()[0], model="orientation", **QUICK).classes
    image = weave(seed=1)[0]
    labels = mfseg.segment(image, classes=known, **QUICK).labels
    classes = mfseg.teach([(image, painted(labels) * (labels == 1))], classes=known, features="texture")
    assert (mfseg.segment(weave(seed=2)[0], classes=reloaded(classes, tmp_path), **QUICK).labels == labels).mean() > 0.9


@pytest.mark.parametrize("name", ["classes-2-taught", "classes-3-taught", "classes-3-clicked"])
def test_released_classes_can_be_added_to(name, tmp_path):
    known = mfseg.load_classes(RELEASED / f"{name}.json")
    image = np.dstack([weave(seed=seed)[0] for seed in range(known._units.n_channels)])
    scribbles = painted(weave()[1])
    options = {"channel_axis": -1, "features": "texture"}
    classes = reloaded(mfseg.teach([(image, scribbles)], classes=known, **options), tmp_path)
    assert classes.names == known.names
    assert len(classes._origin.images) == len(known._origin.images) + 1
    recalled = classes._transfer().memory.sites.images == -1
    assert recalled.any() == name.startswith("classes-3")


def test_an_example_with_finer_pixels_is_read_at_the_taught_size(first):
    known = replace(first, _origin=replace(first._origin, acquisition=Acquisition((1, 1), "µm")))
    image, scribbles = (np.kron(array, np.ones((2, 2), array.dtype)) for array in example("second", 3))
    settings = mfseg.Settings(features="texture")
    prepared = prepare(image, settings, units=known._units)
    finer = replace(prepared, acquisition=Acquisition((0.5, 0.5), "µm"))
    assert accuracy(teach_prepared([(finer, scribbles)], settings, known), "second") > 0.8
    stretched = replace(prepared, acquisition=Acquisition((0.5, 1), "µm"))
    with pytest.raises(ValueError, match=r"In example 1: The pixel size .* cannot add"):
        teach_prepared([(stretched, scribbles)], settings, known)


def test_another_class_is_refused(first):
    image, scribbles = example("first", 1)
    with pytest.raises(ValueError, match="the value 3, but there are 2 classes to add to"):
        mfseg.teach([(image, scribbles + (scribbles > 0))], classes=first)


def test_thinning_spares_rare_rows_and_keeps_each_weight():
    labels = np.repeat([1, 2, 1], [500, 7, 90])
    images = np.repeat([0, 0, 1], [500, 7, 90])
    rng = np.random.default_rng(0)
    rows = make_rows(np.zeros((597, 1)), labels, rng.uniform(1, 2, 597), images, False, 2)
    thinned = rows.thin_keeping_weight(107, rng)
    assert np.bincount(thinned.labels + 2 * thinned.images).tolist() == [0, 50, 7, 50]
    assert np.allclose(np.bincount(thinned.images, thinned.weights), np.bincount(images, rows.weights))


@pytest.mark.parametrize(
    ("name", "value"), [("sites_images", 5), ("sites_weights", 0), ("pixels_images", 0.5), ("image_ranges", [0, 0])]
)
def test_damaged_samples_are_refused(first, tmp_path, name, value):
    document = describe_classes(first)
    document["classifier"][name][0] = value
    (tmp_path / "classes.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"damaged.*out of range"):
        mfseg.load_classes(tmp_path / "classes.json")
