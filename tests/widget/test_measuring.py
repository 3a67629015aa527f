"""Bands, the tables, local maps and the report."""

import numpy as np
import pytest
import tifffile
from helpers import grain, walk, weave
from qtpy.QtCore import Qt

import mfseg
from mfseg.baselines.scenes import make_disc_layout


def test_pick_bands_see_which_mattered_and_measure_them(user):
    image = np.stack([grain((256, 256), 1, seed) for seed in range(5)])
    image[3], image[4] = walk()[0], 0
    user.viewer.add_image(image)
    user.pick(user.fields("Stack")[1], 0)
    bands = user.panel("Bands")
    user.segment()
    assert bands.note.text() == "Mattered most: band 3."
    user.type(user.fields("Use bands")[0], "3-4")
    labels = mfseg.segment(image, channel_axis=0, bands=[3, 4]).labels
    assert np.array_equal(user.labels.data[0], labels)
    user.click("Measure c1 and c2 in each band")
    user.settle()
    expected = mfseg.estimate(image, labels, channel_axis=0, bands=[3])
    assert user.cells(bands.table)[3][3].splitlines()[1].startswith(f"{expected.c2[1]:.3f}")
    assert not user.cells(bands.table)[0][2]
    user.work_on(user.viewer.add_image(weave()[0]))
    assert user.session.settings.bands == ()


def test_tables_maps_and_report(user, dialogs, tmp_path):
    image = walk()[0]
    user.viewer.add_image(image, name="<b>a", scale=(0.5, 0.5), units=("um", "um"))
    user.segment()
    result = user.run.result
    panel = user.page("Classes")
    texture = user.page("Texture")
    finest, coarsest = result.scaling_range[1]
    assert user.cells(panel.table)[1][1] == f"{result.area[1] / image.size:.1%}\n{result.area[1] / 4:,.0f} µm²"
    assert user.cells(texture.table)[1][-1] == f"{finest}–{coarsest} px ({finest / 2:g}–{coarsest / 2:g} µm)"
    assert texture.comparisons.text() == result.comparisons()[0]

    user.pick(user.find_choice("automatic window"), 64)
    user.click("Map c1 and c2")
    user.settle()
    expected, shown = mfseg.local_scaling(image, 64), user.viewer.layers["<b>a local c2"]
    assert np.array_equal(shown.data, expected.c2, equal_nan=True)
    assert (shown.colorbar.visible, shown.scale.tolist()) == (True, [0.5, 0.5])
    for name, file in (("Local maps", "m.tif"), ("Report", "r.html")):
        dialogs(f"{name}…", tmp_path / file)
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
    cells, textures = user.cells(user.page("Texture").table)[index], result.textures
    assert all(
        text in " ".join(cells) for text in (f"{textures.direction[index]:.0f}°", f"{textures.mean_level[index]:.4g}")
    )
    assert user.cells(user.page("Classes").table)[index][3].startswith(f"{result.c2[index]:.3f}*")


def test_objects_are_listed_sorted_edited_and_exported(user, real_viewer, dialogs, tmp_path):
    rows, columns = np.indices((128, 128))
    mask = np.any(
        [np.hypot(rows - y, columns - x) < r for y, x, r in ((30, 30, 8), (30, 90, 12), (90, 60, 20))], axis=0
    )
    user.viewer.add_image(100.0 * mask)
    user.use_as("labels", user.viewer.add_labels(mask.astype(np.uint8)))
    user.type(user.fields("Pixel size")[0], "0.5")
    user.click("Show objects")
    page = user.page("Objects")
    assert user.cells(page.summary)[0] == ["Objects", "3"]
    diameter = page.table.cells.headings.index("diameter, µm")
    page.table.sortByColumn(diameter, Qt.SortOrder.DescendingOrder)
    assert [float(line[diameter]) for line in user.cells(page.table)] == pytest.approx([20, 12, 8], abs=0.3)

    layer = user.bench.canvas.get_layer("objects")
    for tool, start, end, count in (
        ("Split", (90, 35), (90, 85), 4),
        ("Merge", (30, 30), (30, 90), 3),
        ("Delete", (80, 60), (80, 60), 2),
    ):
        user.click(tool)
        user.redraw()
        user.drag(layer, start, end)
        assert user.cells(user.page("Objects").summary)[0] == ["Objects", str(count)], tool
    dialogs("Outlines…", tmp_path / "numbered.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "numbered.tif"), layer.data)
