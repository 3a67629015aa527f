from types import SimpleNamespace

import numpy as np

from mfseg.models.unsupervised.ranking import _choose_alternatives


def test_a_suggestion_that_differs_comes_before_a_slightly_better_one_that_does_not():
    scores = {"twin": 1.0, "similar": 0.9, "different": 0.85}
    likeness_to_first = [0.9, 0.7, 0.1]
    rand_indices = np.vstack([np.eye(3, 4), [*likeness_to_first, 1]])
    ranker = SimpleNamespace(score=scores.get, compare=lambda _: rand_indices)
    assert list(_choose_alternatives("first", list(scores), ranker)) == ["different", "similar"]
