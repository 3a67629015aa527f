from dataclasses import asdict, replace

import numpy as np
import pytest
from helpers import QUICK, weave

import mfseg
from mfseg import settings
from mfseg.settings import format_bands, parse_bands


def test_no_result_depends_on_the_values_that_stand_in_for_auto(monkeypatch, tmp_path):
    image = weave()[0]

    def results(name):
        options = {"n_classes": "auto", "scales": "auto", **QUICK}
        return [
            mfseg.segment(image, **options).labels,
            mfseg.suggest(image, **options)[-1].labels,
            mfseg.segment_stack(np.stack([image, image]), **options).labels,
            mfseg.segment_tiled(image, tmp_path / name, tile_size=64, **options).labels[:],
            mfseg.estimate(image, weave()[1], **options).c2,
        ]

    usual = results("usual.zarr")
    monkeypatch.setitem(settings.AUTO, "n_classes", settings._AutoCount(10**9))
    monkeypatch.setitem(settings.AUTO, "scales", settings._AutoScales((20, 30)))
    for ours, theirs in zip(usual, results("odd.zarr"), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_burn_in_still_follows_the_iterations_after_saving(tmp_path):
    for burn_in, expected in (("auto", 20), (12, 12)):
        mfseg.save_settings(mfseg.Settings(burn_in=burn_in, scaling_range=(2, 4)), tmp_path / "s.json", overwrite=True)
        loaded = mfseg.load_settings(tmp_path / "s.json")
        assert loaded.scaling_range == (2, 4)
        assert replace(loaded, n_iter=40).burn_in == expected


def test_released_programs_still_read_auto_as_a_number_and_a_pair():
    asked = mfseg.Settings("auto")
    assert (asked.n_classes, asked.scales) == (2, (1, 3))
    assert settings.is_auto(mfseg.Settings(**asdict(asked)).n_classes)


def test_bands_as_text():
    assert parse_bands("7, 0-2,5") == (0, 1, 2, 5, 7)
    assert parse_bands(" ") == ()
    assert format_bands((0, 1, 2, 5, 7)) == "0-2, 5, 7"
    with pytest.raises(ValueError, match="channel numbers"):
        parse_bands("red")
