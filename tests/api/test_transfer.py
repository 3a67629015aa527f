import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from disc_study import save_image
from helpers import QUICK, blobs, grain, painted, walk, weave

import mfseg
from mfseg.baselines.scenes import make_disc_layout
from mfseg.features import weights
from mfseg.image.acquisition import Acquisition
from mfseg.io.documents.classes import describe_classes
from mfseg.models.supervised.samples import Samples
from mfseg.models.transfer.classes import set_features
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE
from mfseg.models.transfer.weighing import weigh_evidence
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report.methods import describe_methods


def scene(seed, side=128, zoom=1):
    """Coarse grain in fine grain."""
    truth = np.kron(blobs((side, side), 14, seed), np.ones((zoom, zoom), np.uint8))
    return np.choose(truth - 1, [grain(truth.shape, sigma * zoom, seed) for sigma in (0.7, 1.8)]), truth


def example(seed):
    image, truth = scene(seed)
    return image, painted(truth, seed)


def applied(classes, image, **options):
    return mfseg.segment(image, classes=classes, **QUICK, **options)


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.fixture(scope="module")
def by_texture():
    return mfseg.teach([example(0), example(1)], features="texture")


@pytest.fixture(scope="module")
def by_network(weights_file):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(weights.FOLDER_VARIABLE, str(weights_file.parent))
        return mfseg.teach([example(0), example(1)], features="network")


def test_classes_with_the_network_survive_saving_and_exposure(network, by_network, tmp_path):
    assert by_network._transfer().weights[NETWORK] > 0.3
    mfseg.save_classes(by_network, tmp_path / "c.json")
    loaded, (image, truth) = mfseg.load_classes(tmp_path / "c.json"), scene(2)
    result = applied(loaded, 900 + 40 * image)
    assert (result.labels == truth).mean() > 0.92 and "unlike-taught" not in codes(result)
    assert np.array_equal(result.probabilities, applied(by_network, 900 + 40 * image).probabilities)
    assert json.dumps(describe_classes(loaded)) == json.dumps(describe_classes(by_network))
    assert "unlike-taught" in codes(applied(loaded, weave()[0] // 128))


def test_saved_classes_that_need_the_weights_say_so(by_network):
    image, truth = scene(2)
    with pytest.raises(ValueError, match=r"taught with a pretrained network.*MFSEG_WEIGHTS"):
        applied(by_network, image)
    assert (applied(by_network, image, features="texture").labels == truth).mean() > 0.9


def test_tiles_with_the_network_have_no_seams(network, by_network, tmp_path):
    from distributed import LocalCluster

    image, truth = (part[:64] for part in scene(3, 448))
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        options = {"classes": by_network, "tile_size": 224, "scheduler": cluster.scheduler_address, **QUICK}
        labels = mfseg.segment_tiled(image, tmp_path / "a.zarr", **options).labels[:]
    same = labels == applied(by_network, image).labels
    assert same.mean() > 0.98 and same[:, 208:240].mean() > 0.97 and (labels == truth).mean() > 0.88


def test_without_weights_teaching_falls_back_and_says_so():
    with pytest.warns(UserWarning, match="texture alone"):
        classes = mfseg.teach([example(0)])
    (notice,) = (notice for notice in applied(classes, scene(2)[0]).notices if notice.code == "texture-only")
    assert notice.level == "warning" and notice.code in NEEDS_A_LOOK
    with pytest.raises(ValueError, match="MFSEG_WEIGHTS"):
        mfseg.teach([example(0)], features="network")


def test_one_image_needs_no_weights_until_its_classes_leave_it(monkeypatch):
    monkeypatch.setattr(weights, "load", lambda: pytest.fail("the weights were asked for"))
    image, scribbles = example(0)
    for options in ({}, {"scribbles": scribbles}):
        classes = pickle.loads(pickle.dumps(mfseg.segment(image, **options, **QUICK).classes.named(["a", "b"])))
        assert classes.names == ("a", "b") and classes.model and repr(classes)
        assert not classes._facts(applied=False).network
    assert "texture-only" not in codes(applied(set_features(classes, "texture"), scene(2)[0]))


def test_one_clicks_classes_survive_another_exposure():
    def micrograph(seed, level):
        truth = blobs((128, 128), 10, seed)
        return (level + 20 * truth + 4 * grain(truth.shape, 0, seed)).astype(np.uint8), truth

    first = mfseg.segment(micrograph(0, 80)[0], features="texture", **QUICK)
    image, truth = micrograph(1, 150)
    assert np.mean(applied(first.classes, image, features="texture").labels == truth) > 0.9


def test_the_taught_image_is_labelled_like_any_other_but_for_its_painted_pixels():
    image, scribbles = example(1)
    scribbles[60:64, 60:64] = 3 - scene(1)[1][62, 62]
    classes = mfseg.segment(image, scribbles=scribbles, features="texture", **QUICK).classes
    twin = image.copy()
    twin[0, 0] += 1e-3
    taught = applied(classes, image)
    other = applied(classes, twin)
    assert codes(taught) - codes(other) == {"taught-on"}
    assert np.array_equal(taught.labels[scribbles > 0], scribbles[scribbles > 0])
    assert (taught.labels == other.labels)[scribbles == 0].mean() > 0.997


def test_the_facts_of_classes_name_what_they_use(by_texture, by_network):
    facts = by_network._facts()
    assert facts.network == "facebook/dinov2-with-registers-small"
    assert (facts.n_painted_images, facts.n_clicked_images) == (2, 0)
    assert facts.evidence[0].weight == by_network._transfer().weights[NETWORK]
    assert sum(evidence.weight for evidence in facts.evidence) == pytest.approx(1)
    assert not by_texture._facts().network
    assert not any("network" in evidence.features for evidence in by_texture._facts().evidence)


def test_the_facts_of_a_run_learn_no_classifier():
    image, scribbles = example(0)
    drawn = mfseg.segment(image, scribbles=scribbles, **QUICK).classes
    clicked = mfseg.segment(image, **QUICK).classes
    assert drawn._facts(applied=False).evidence[0].classifier == "Gaussian process regression"
    assert clicked._facts(applied=False).evidence == ()
    assert clicked._facts(applied=False).n_clicked_images == 1
    assert drawn._transfer.make and clicked._transfer.make


@pytest.mark.parametrize("count", [1, 2])
def test_classes_that_differ_only_in_c2_carry_over(count):
    *taught, (image, truth) = (walk(seed=seed) for seed in range(count + 1))
    classes = mfseg.teach([(one, painted(3 - labels, radius=5)) for one, labels in taught])
    assert (applied(classes, image).labels == 3 - truth).mean() > 0.92


@pytest.mark.parametrize("skilful", [TEXTURE, C2, NETWORK])
def test_evidence_counts_by_how_it_predicts_what_was_left_out(skilful):
    labels, strokes = np.tile([1, 2], 300), np.arange(600) // 200
    samples = Samples(0 * labels, np.arange(600), labels, strokes, np.ones(600))
    predictors = {kind: lambda fold: np.ones(fold.sum()) for kind in (TEXTURE, C2, NETWORK)}
    found = weigh_evidence(predictors | {skilful: labels.__getitem__}, samples, samples.choose_folds(3, [1, 2]))
    assert found[skilful] > 0.6 and found.sum() == pytest.approx(1)


def test_a_class_that_vanishes_and_a_strange_image_are_named(by_texture):
    usual, strange = applied(by_texture, scene(2)[0]), applied(by_texture, weave()[0] // 128)
    assert not codes(usual) & {"unlike-taught", "class-vanishes"} and "unlike-taught" in codes(strange)
    plain = applied(by_texture, grain((128, 128), 0.7, 9))
    assert [notice.label for notice in plain.notices if notice.code == "class-vanishes"] == [2]


def test_outlined_classes_ask_for_scribbles():
    truth = make_disc_layout((128, 128), [(0.5, 0.5, 0.2)])
    images = [truth + grain(truth.shape, 1, seed) for seed in range(3)]
    for count in (1, 2):
        classes = mfseg.teach([(image, painted(truth)) for image in images[:count]], outline="on")
        assert "needs-scribbles" in codes(applied(classes, images[2]))
        assert "needs-scribbles" not in codes(applied(classes, images[0]))


def acquired_as(classes, acquisition):
    return replace(classes, _origin=replace(classes._origin, acquisition=acquisition))


@pytest.mark.parametrize(
    ("taught", "own"),
    [
        (Acquisition((1, 1), "µm"), Acquisition((400, 400), "nm")),
        (Acquisition(level=1, downsampling=2.5), Acquisition()),
    ],
)
def test_finer_pixels_are_read_at_the_taught_size(by_texture, taught, own):
    classes = acquired_as(by_texture, taught)._adapted_to(own)
    assert classes._zoom == pytest.approx(2.5)
    image, truth = scene(2, zoom=3)
    image[:40, :50] = np.nan
    result = applied(classes, image)
    assert "resampled" in codes(result)
    assert (result.labels == truth)[40:].mean() > 0.9 > (applied(by_texture, image).labels == truth).mean()


def test_a_study_reads_each_file_at_the_taught_pixel_size(by_texture, tmp_path):
    image, truth = scene(2, zoom=3)
    save_image(tmp_path / "images" / "fine.tif", image.astype(np.float32), pixel_size=0.4)
    classes = acquired_as(by_texture, Acquisition((1, 1), "µm"))
    study = mfseg.Study.start(tmp_path / "images", tmp_path / "results", classes=classes, **QUICK)
    assert (study.labels("fine.tif") == truth).mean() > 0.9


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (Acquisition(), []),
        (Acquisition((1.05, 1.05), "µm", "uint8", ("a", "b")), []),
        (Acquisition((2, 2), "µm"), ["other-pixel-size"]),
        (Acquisition((1, 0.5), "µm"), ["other-pixel-size"]),
        (Acquisition(bit_depth="uint16"), ["other-bit-depth"]),
        (Acquisition(channel_names=("a", "c")), ["other-channels"]),
    ],
)
def test_what_cannot_be_adapted_to_is_named(own, expected):
    classes = mfseg.segment(weave()[0], model="orientation", n_iter=2, burn_in=1).classes
    classes = acquired_as(classes, Acquisition((1, 1), "µm", "uint8", ("a", "b")))
    assert [notice.code for notice in classes._adapted_to(own)._notices] == expected


@pytest.mark.parametrize("n_channels", [3, 10])
def test_channels_are_matched_by_name(n_channels):
    rng, truth, names = np.random.default_rng(0), blobs((96, 96), 12), np.array(list("abcdefghij")[:n_channels])
    image, order = rng.normal(truth[..., None] * rng.normal(size=n_channels)), np.roll(np.arange(n_channels), 1)
    classes = mfseg.teach([(image, painted(truth))], channel_axis=-1)
    taught, own = (Acquisition(channel_names=tuple(one)) for one in (names, names[order]))
    found = applied(acquired_as(classes, taught)._adapted_to(own), image[::-1, :, order], channel_axis=-1)
    assert (found.labels == applied(classes, image[::-1], channel_axis=-1).labels).mean() > 0.999


def test_the_methods_name_no_network_that_the_settings_switch_off(by_network):
    with_network = describe_methods(by_network, mfseg.Settings(), 2, applied=True)
    without_network = describe_methods(by_network, mfseg.Settings(features="texture"), 2, applied=True)
    assert "pretrained network" in with_network
    assert "network" not in without_network
    assert "extremely randomised trees" in without_network


def test_describing_classes_fetches_no_weights_that_their_run_did_without(monkeypatch):
    image, scribbles = example(0)
    unlearnt = mfseg.segment(image, scribbles=scribbles, features="network", **QUICK).classes
    monkeypatch.setattr(weights, "load", None)
    assert "network" not in describe_methods(unlearnt, mfseg.Settings(features="texture"), 2, applied=True)
