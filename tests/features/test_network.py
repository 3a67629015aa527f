import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import grain

from mfseg import Settings
from mfseg.features import network as features
from mfseg.features import weights
from mfseg.features.scale_space import get_scale_space
from mfseg.features.transformer import PATCH, TAPPED, WIDTH, compute_tokens
from mfseg.image.prepared import prepare

# transformers' tokens for the image below, at the places that the test picks.
EXPECTED = [[2.843, -0.182, 1.298], [2.312, 0.215, 1.508], [-0.471, 1.195, 2.296], [0.248, 0.216, 1.237]]


def test_tokens_are_those_of_transformers(network):
    y, x, channel = np.indices((4 * PATCH, 5 * PATCH, 3))
    rgb = (0.5 + 0.5 * np.sin(0.01 * y * x + channel)).astype(np.float32)
    tokens = compute_tokens(weights.load(), rgb, np.ones((4, 5), bool))
    np.testing.assert_allclose(tokens[[0, 7, 19], :, [3, 100, 300]].T, EXPECTED, atol=0.01)


def test_tokens_do_not_depend_on_the_number_of_threads(network, monkeypatch):
    rgb, found = np.random.default_rng(0).random((17 * PATCH, 17 * PATCH, 3), np.float32), []
    for threads in ("1", "3"):
        monkeypatch.setenv("MFSEG_THREADS", threads)
        found.append(compute_tokens(weights.load(), rgb, np.ones((17, 17), bool)))
    assert np.array_equal(*found)


def tokens_of(image, size):
    prepared = prepare(image, Settings())
    return features.Patches(prepared, size, features.measure_display_range(prepared)).read()


def test_a_missing_margin_and_the_bit_depth_change_nothing(network):
    image = np.clip(128 + 30 * grain((80, 96), 2), 0, 255).astype(np.uint8)
    plain, framed = tokens_of(image, 8), np.pad(image * 257.0, [(3, 20), (5, 0)], constant_values=np.nan)
    np.testing.assert_allclose(tokens_of(framed, 8), plain, atol=0.02)
    framed[19:35, 21:45] = np.nan
    holed = tokens_of(framed, 8)
    assert len(holed) == len(plain) - 6 and np.isfinite(holed).all()


def test_position_is_hardly_left_in_the_tokens(network, monkeypatch):
    def share_of_position():
        first, second = (tokens_of(grain((128, 128), 1, seed), 8) for seed in (0, 1))
        return np.corrcoef((first - first.mean(axis=0)).ravel(), (second - second.mean(axis=0)).ravel())[0, 1]

    left = share_of_position()
    monkeypatch.setattr(features, "load_position_directions", lambda: np.zeros((len(TAPPED), 1, WIDTH), np.float32))
    assert left < 0.6 * share_of_position()


def test_windows_put_every_patch_of_a_large_image_in_its_place(monkeypatch):
    def mean_levels(_, rgb, present):
        means = rgb[..., 0].reshape(len(present), PATCH, -1, PATCH).mean(axis=(1, 3))[present]
        return np.tile(means[:, None, None], (1, len(TAPPED), WIDTH))

    monkeypatch.setattr(features, "compute_tokens", mean_levels)
    monkeypatch.setattr(weights, "load", dict)
    monkeypatch.setattr(features, "load_position_directions", lambda: np.zeros((len(TAPPED), 1, WIDTH), np.float32))
    y, x = np.indices((331, 523))
    prepared = prepare(np.sin(y / 40) + np.cos(x / 50), Settings())
    lattice, (black, white) = prepared.lattice(32), features.measure_display_range(prepared)
    found = features.Network(7.5).compute(get_scale_space(prepared, (1, 3)), lattice)[0]
    np.testing.assert_allclose(found[:10, :16], (prepared.grey[16::32, 16::32] - black) / (white - black), atol=0.02)


def test_a_folder_with_another_file_is_refused(tmp_path):
    before = os.environ[weights.FOLDER_VARIABLE]
    with pytest.raises(ValueError, match="cannot be read"):
        weights.use_folder(tmp_path)
    (tmp_path / weights.FILE_NAME).write_bytes(b"not the weights")
    with pytest.raises(ValueError, match="digest is wrong"):
        weights.use_folder(tmp_path)
    assert os.environ[weights.FOLDER_VARIABLE] == before and not weights.are_here()


FIRST_NEED = """
from mfseg.features import weights
seen = []
assert not weights.are_here()
weights.download(lambda done, total: seen.append(done / total))
assert weights.are_here() and seen == sorted(seen) and seen[-1] == 1
"""


def on_a_new_machine(folder, **variables):
    environment = os.environ | {weights.FOLDER_VARIABLE: "", "HF_HUB_CACHE": str(folder), **variables}
    return subprocess.run([sys.executable, "-c", FIRST_NEED], env=environment, capture_output=True, text=True)


def test_the_weights_are_downloaded_with_progress(weights_file, tmp_path):
    done = on_a_new_machine(tmp_path)
    if "HubUnreachable" in done.stderr:
        pytest.skip(done.stderr.splitlines()[-1])
    assert done.returncode == 0, done.stderr


def test_a_hub_that_is_switched_off_is_named_with_the_way_round(tmp_path):
    last = on_a_new_machine(tmp_path, HF_HUB_OFFLINE="1").stderr.splitlines()[-1]
    assert "could not be downloaded" in last and weights.FOLDER_VARIABLE in last
