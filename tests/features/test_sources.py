import numpy as np
import pytest

from mfseg.features.colour import BRIGHTNESS
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.leaders import Leaders
from mfseg.features.multifractality import MULTIFRACTALITY
from mfseg.features.multiscale import MULTISCALE
from mfseg.features.scale_space import get_scale_space
from mfseg.image.prepared import prepare
from mfseg.settings import Settings

SOURCES = [BRIGHTNESS, ORIENTATION, ROUGHNESS, MULTIFRACTALITY, MULTISCALE, Leaders(2, 1.0)]


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_features_hardly_depend_on_the_image_beyond_the_halo(source):
    first, second = np.random.default_rng(0).standard_normal((2, 128, 384))
    prepared = prepare(first, Settings())
    changed = prepare(np.hstack([first[:, :192], 2 * second[:, 192:] + 1]), Settings(), units=prepared.units)
    before, after = (source.compute(get_scale_space(one, (1, 3)), one.lattice(2)) for one in (prepared, changed))
    assert before.shape[1:] == (64, 192)
    assert before.dtype == np.float32
    change = np.abs(after - before).mean(axis=(0, 1))
    assert change[: (192 - source.halo((1, 3))) // 2].max() < 0.1 * change[96:].mean()


def test_every_source_measures_a_volume():
    prepared = prepare(np.random.default_rng(0).standard_normal((12, 40, 40)), Settings(), spacing=(2, 1, 1))
    space = get_scale_space(prepared, (1, 2))
    for source in SOURCES:
        assert source.compute(space, prepared.lattice(2)).shape[1:] == (12, 20, 20)
