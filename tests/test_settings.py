import json
from dataclasses import asdict

import numpy as np
import pytest
from helpers import weave

import mfseg
from mfseg.sampling.convergence import SettlingWatch
from mfseg.sampling.sampler import Chain, Visits
from mfseg.settings import format_bands, parse_bands, resolve


def test_bands_as_text():
    assert parse_bands("7, 0-2,5") == (0, 1, 2, 5, 7)
    assert parse_bands(" ") == ()
    assert format_bands((0, 1, 2, 5, 7)) == "0-2, 5, 7"
    with pytest.raises(ValueError, match="channel numbers"):
        parse_bands("red")


def test_auto_is_no_number_and_survives_json():
    asked = mfseg.Settings("auto")
    assert asked != mfseg.Settings(2)
    assert mfseg.Settings(**json.loads(json.dumps(asdict(asked)))) == asked


def test_auto_iterations_stop_once_the_labels_have_settled_and_the_result_says_when():
    image = weave()[0]
    result = mfseg.segment(image)
    assert 60 <= result.settings.n_iter < 300
    assert np.array_equal(mfseg.segment(image, **asdict(result.settings)).probabilities, result.probabilities)
    long_run = mfseg.segment(image, n_iter=300)
    assert long_run.settings.n_iter == 300
    assert np.mean(result.labels == long_run.labels) > 0.995


def test_labels_that_keep_changing_are_not_taken_for_settled():
    rng = np.random.default_rng(0)
    watch = SettlingWatch(resolve(mfseg.Settings(burn_in=0), (64, 64), 2))
    visits = Visits(2)
    for iteration in range(1, 101):
        labels = [rng.integers(1, 3, (64, 64), np.uint8)]
        visits = visits.add(labels)
        assert not watch.has_settled([Chain(iteration, labels, None, np.ones(2), visits, {})])


def test_the_published_model_keeps_the_papers_count():
    assert mfseg.segment(weave()[0][:64, :64], model="leaders").settings.n_iter == 300


def test_burn_in_follows_a_short_run():
    assert mfseg.segment(weave()[0], n_iter=20).settings.burn_in == 10
