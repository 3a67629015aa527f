"""Class tables, the HTML report and the local maps."""

import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from disc_study import disc_scribbles, draw_discs
from PIL import Image as Bitmap

import mfseg
from mfseg.api.files import Segmentation
from mfseg.api.images import Image, Reading
from mfseg.baselines.scenes import make_ball_layout, make_disc_layout, make_random_walk
from mfseg.image.geometry import Geometry, X, Y
from mfseg.io.images import open_image
from mfseg.io.outputs import name_local_maps, write_local_maps
from mfseg.io.source import Source
from mfseg.measure.groups import compare_groups
from mfseg.report.charts import plot_groups, plot_histograms
from mfseg.report.methods import CITATION, describe_methods
from mfseg.report.page import report_segmentation

QUICK = {"n_iter": 20, "burn_in": 5}
PLANE = Geometry((Y.with_calibration(0.5, "µm"), X.with_calibration(0.5, "µm")))


@pytest.fixture(scope="module")
def plane():
    image = make_random_walk(make_disc_layout((256, 256), [(0.5, 0.5, 0.35)]), [-0.01, -0.15], 0)
    return image, mfseg.segment(image, model="multifractality", **QUICK)


@pytest.fixture(scope="module")
def volume():
    image = np.random.default_rng(0).standard_normal((24, 48, 48)) * make_ball_layout((24, 48, 48), 0.3) ** 2
    return image, mfseg.segment(image, spacing=(2, 1, 1), **QUICK)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def segmentation_of(pixels, result, spacing, name="image"):
    reading = Reading(volume=len(spacing) == 3, spacing=spacing, unit="µm")
    return Segmentation.of_result(Image.of_source(name, Source.of_array(pixels, None), reading), result, False)


def test_rows_give_lengths_in_the_images_units(plane):
    _, result = plane
    for index, row in enumerate(segmentation_of(*plane, (0.5, 0.5)).rows):
        assert row["area"] == result.area[index] / 4
        assert [row["scaling_from"], row["scaling_to"]] == (result.scaling_range[index] / 2).tolist()
        assert (row["contrast"], row["length_unit"]) == (result.textures.contrast[index], "µm")


def test_rows_of_a_volume_give_its_physical_volume(volume):
    rows = segmentation_of(*volume, (1, 0.5, 0.5)).rows
    assert sum(row["area"] for row in rows) == pytest.approx(24**3)
    assert rows[0]["area_unit"] == "µm³"


@pytest.mark.parametrize(
    ("kind", "spacing", "heading"), [("plane", (0.5, 0.5), "Area, µm²"), ("volume", (1, 0.5, 0.5), "Volume, µm³")]
)
def test_a_report_stands_alone_and_keeps_names_as_text(request, tmp_path, kind, spacing, heading):
    pixels, result = request.getfixturevalue(kind)
    names = ["<b>calm</b>", 'R&D "wild"']
    named = replace(result, classes=result.classes.named(names))
    segmentation = segmentation_of(pixels, named, spacing, "<i>a</i>.tif")
    report_segmentation(tmp_path / "report.html", segmentation, False)
    page = Page(tmp_path / "report.html")
    assert not {"script", "link", "b", "i"} & set(page.tags)
    assert page.sources
    assert all(source.startswith(("data:image/", "#")) for source in page.sources)
    assert "Share (95%)" not in page.text
    for words in (*names, "<i>a</i>.tif", heading, CITATION, result.reason, "n_iter = 20"):
        assert words in page.text
    with pytest.raises(ValueError, match="already exists"):
        report_segmentation(tmp_path / "report.html", segmentation, False)


def test_figures_keep_names_as_text(tmp_path):
    names = [r"$\nonsense{$ <b>", "_a & b\x07"]
    table = {"file": list("abcd"), "$x_$": [1, 2, 4, 6]}
    comparison = compare_groups(table, "$x_$", dict(zip("abcd", np.repeat(names, 2), strict=True)))
    plot_groups(comparison).save(tmp_path / "groups.svg")
    text = "".join(ElementTree.parse(tmp_path / "groups.svg").getroot().itertext())
    assert names[0] in text and r"_a & b\x07" in text
    plot_histograms([(names[0], "#0072b2", np.geomspace(1, 1e3, 50))], "$x_$").save(tmp_path / "sizes.png")
    assert Bitmap.open(tmp_path / "sizes.png").size == (1200, 720)
    with pytest.raises(ValueError, match="must end in"):
        plot_groups(comparison).save(tmp_path / "groups.jpg")


def test_the_methods_name_the_evidence_that_was_used(plane, network):
    examples = [(draw_discs(14), disc_scribbles())]
    settings = mfseg.Settings()
    with_network = describe_methods(mfseg.teach(examples, features="network"), settings, 2, True)
    without_network = describe_methods(mfseg.teach(examples, features="texture"), settings, 2, True)
    assert "dinov2" in with_network
    assert "dinov2" not in without_network
    assert "patchiness" in describe_methods(plane[1].classes, settings, 2, False)


def test_the_citation_is_the_projects():
    cited = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8").split("preferred-citation")[1]
    facts = re.findall(r"(?:title|family-names|journal|volume|year): ([^,\n]+)", cited)
    assert len(facts) == 8 and all(fact in CITATION for fact in facts)


def test_local_maps_lie_over_their_image(plane, tmp_path):
    maps, paths = mfseg.local_scaling(plane[0]), name_local_maps(tmp_path / "local.tif")
    write_local_maps(paths, maps, PLANE, mfseg.Settings(), False)
    assert [path.name for path in paths] == ["local_c1.tif", "local_c2.tif"]
    np.testing.assert_array_equal(mfseg.read_image(paths[1]), maps.c2)
    assert open_image(paths[0]).geometry.pixel_size == (0.5, 0.5)
