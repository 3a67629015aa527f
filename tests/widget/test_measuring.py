"""Bands, the tables, local maps and the report."""

import numpy as np
import pytest
import tifffile
from helpers import grain, walk, weave

import mfseg
from mfseg.baselines.scenes import make_disc_layout

pytestmark = pytest.mark.usefixtures("without_canvas")


def test_pick_bands_see_which_mattered_and_measure_them(user):
    image = np.stack([grain((256, 256), 1, seed) for seed in range(5)])
    image[3], image[4] = walk()[0], 0
    user.viewer.add_image(image)
    user.pick(user.bench.main.channels, 0)
    bands = user.bench.bands
    user.segment()
    assert bands.note.text() == "Mattered most: band 3."
    bands.text.setText("3-4")
    bands.text.editingFinished.emit()
    user.settle()
    labels = mfseg.segment(image, channel_axis=0, bands=[3, 4]).labels
    assert np.array_equal(user.labels.data[0], labels)
    user.click(bands.measure)
    user.settle()
    expected = mfseg.estimate(image, labels, channel_axis=0, bands=[3])
    assert bands.table.item(3, 3).text().splitlines()[1].startswith(f"{expected.c2[1]:.3f}")
    assert not bands.table.item(0, 2).text()
    user.work_on(user.viewer.add_image(weave()[0]))
    assert user.session.settings.bands == ()


def test_tables_maps_and_report(user, dialogs, tmp_path):
    image = walk()[0]
    user.viewer.add_image(image, name="<b>a", scale=(0.5, 0.5), units=("um", "um"))
    user.segment()
    result, panel, export = user.run.result, user.bench.board.posterior, user.bench.export
    texture, (finest, coarsest) = user.bench.board.texture, result.scaling_range[1]
    assert user.cells(panel.table)[1][1] == f"{result.area[1] / image.size:.1%}\n{result.area[1] / 4:,.0f} µm²"
    assert user.cells(texture.details)[1][-1] == f"{finest}–{coarsest} px ({finest / 2:g}–{coarsest / 2:g} µm)"
    assert texture.comparisons.text() == result.comparisons()[0]

    user.bench.measure.window_choice.value = 64
    user.click(user.bench.measure.map_button)
    user.settle()
    expected, shown = mfseg.local_scaling(image, 64), user.viewer.layers["<b>a local c2"]
    assert np.array_equal(shown.data, expected.c2, equal_nan=True)
    assert (shown.colorbar.visible, shown.scale.tolist()) == (True, [0.5, 0.5])
    for name, file in (("Local maps", "m.tif"), ("Report", "r.html")):
        dialogs(export.buttons[name], tmp_path / file)
    assert np.array_equal(tifffile.imread(tmp_path / "m_c1.tif").squeeze(), expected.c1, equal_nan=True)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("&lt;b&gt;a", f"{result.c2[1]:.3f}", "µm²"))
    user.segment()
    assert not shown.visible


def test_a_class_that_does_not_scale_is_described(user):
    stripes = 30 * np.sin(np.arange(256) * 0.8)
    user.viewer.add_image(weave(make_disc_layout((256, 256), [(0.5, 0.5, 0.35)]))[0] + stripes)
    user.segment()
    result = user.run.result
    (index, *_) = np.flatnonzero(~result.scaling_holds)
    cells, textures = user.cells(user.bench.board.texture.details)[index], result.textures
    assert all(
        text in " ".join(cells) for text in (f"{textures.direction[index]:.0f}°", f"{textures.mean_level[index]:.4g}")
    )
    assert user.cells(user.bench.board.posterior.table)[index][3].startswith(f"{result.c2[index]:.3f}*")
