import numpy as np
import pytest

from mfseg.features.scale_space import get_scale_space
from mfseg.image.prepared import prepare
from mfseg.models.unsupervised.student_model import MixtureModel
from mfseg.settings import Settings


@pytest.mark.parametrize("scales", [(1, 1), (1, 2), (1, 3)])
@pytest.mark.parametrize("shape", [(128, 128), (64, 64, 64)])
@pytest.mark.parametrize("masked", [False, True])
def test_evidence_counts_once_over_all_levels(scales, shape, masked):
    rng = np.random.default_rng(0)
    settings, mask = Settings(scales=scales, smoothness=2.0), np.ones(shape, bool)
    mask[:20] = not masked
    prepared = prepare(rng.normal(size=shape), settings, mask, spacing=(1, 1, 1) if len(shape) == 3 else None)
    space = get_scale_space(prepared, scales)
    evidence = rng.normal(size=(2, *space.valid.shape)).astype(np.float32)
    evidence[0] += 1
    levels = MixtureModel(space, settings, "orientation", None, None)._share_among_levels(evidence, 0.6)
    odds = sum((level[0] - level[1]).sum() for level in levels)
    assert odds == pytest.approx(0.6 / 2.0 * (evidence[0] - evidence[1])[space.valid].sum(), rel=1e-4)
    assert not levels[0][:, ~space.valid].any()
