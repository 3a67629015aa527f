"""Class tables, the HTML report and the local maps."""

import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import mfseg
from mfseg.baselines.scenes import ball_layout, disc_layout, random_walk
from mfseg.image.geometry import Geometry, X, Y, Z
from mfseg.io.documents.tables import class_rows
from mfseg.io.images import open_image
from mfseg.io.outputs import local_map_paths, write_local_maps
from mfseg.measure.groups import compare_groups
from mfseg.report.charts import group_chart, histogram_chart
from mfseg.report.methods import CITATION, methods_paragraph
from mfseg.report.page import section_of, write_report
from mfseg.settings import MODELS

QUICK = {"n_iter": 20, "burn_in": 5}
PLANE = Geometry((Y.measured(0.5, "µm"), X.measured(0.5, "µm")))
SOLID = Geometry((Z.measured(1, "µm"), *PLANE.axes))


@pytest.fixture(scope="module")
def plane():
    image = random_walk(disc_layout((256, 256), [(0.5, 0.5, 0.35)]), [-0.01, -0.15], 0)
    return image, mfseg.segment(image, model="multifractality", **QUICK)


@pytest.fixture(scope="module")
def volume():
    image = np.random.default_rng(0).standard_normal((24, 48, 48)) * ball_layout((24, 48, 48), 0.3) ** 2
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


def test_rows_give_intervals_and_lengths_in_the_images_units(plane):
    _, result = plane
    for index, row in enumerate(class_rows(result, PLANE)):
        assert [row["area_low"], row["area_high"]] == (result.area_interval[index] / 4).tolist()
        assert [row["scaling_from"], row["scaling_to"]] == (result.scaling_range[index] / 2).tolist()
        assert (row["contrast"], row["length_unit"]) == (result.textures.contrast[index], "µm")


def test_rows_of_a_volume_give_its_physical_volume(volume):
    rows = class_rows(volume[1], SOLID, 3)
    assert sum(row["area"] for row in rows) == pytest.approx(24**3)
    assert (rows[0]["area_unit"], class_rows(volume[1], Geometry.plain(3), 3)[0]["area_unit"]) == ("µm³", "voxel")


def test_a_report_stands_alone_and_keeps_names_as_text(plane, volume, tmp_path):
    names = ["<b>calm</b>", 'R&D "wild"']
    sections = [
        section_of("<i>a</i>.tif", image, one.labels, one, one.classes.named(names), one.settings, place, [one.reason])
        for (image, one), place in ((plane, PLANE), (volume, SOLID))
    ]
    write_report(tmp_path / "report.html", "<u>both</u>", sections, False)
    page = Page(tmp_path / "report.html")
    assert not {"script", "link", "b", "i", "u"} & set(page.tags)
    assert page.tags.count("img") == 2 + 2 + 6 and all(one.startswith(("data:image/", "#")) for one in page.sources)
    assert page.tags.count("svg") == 2
    assert "Share (sensitivity range)" in page.text and "Share (95%)" not in page.text
    for words in (*names, "<i>a</i>.tif", "Volume, µm³", "D(h)", CITATION, plane[1].reason, "n_iter = 20", " of 4 ("):
        assert words in page.text
    with pytest.raises(ValueError, match="already exists"):
        write_report(tmp_path / "report.html", "again", sections, False)


def test_figures_keep_names_as_text(tmp_path):
    names = [r"$\nonsense{$ <b>", "_a & b\x07"]
    table = {"file": list("abcd"), "$x_$": [1, 2, 4, 6]}
    comparison = compare_groups(table, "$x_$", dict(zip("abcd", np.repeat(names, 2), strict=True)))
    group_chart(comparison).save(tmp_path / "groups.svg")
    text = "".join(ElementTree.parse(tmp_path / "groups.svg").getroot().itertext())
    assert names[0] in text and r"_a & b\x07" in text
    histogram_chart([(names[0], "#0072b2", np.geomspace(1, 1e3, 50))], "$x_$").save(tmp_path / "sizes.png")
    assert Image.open(tmp_path / "sizes.png").size == (1200, 720)
    with pytest.raises(ValueError, match="must end in"):
        group_chart(comparison).save(tmp_path / "groups.jpg")


def test_each_model_has_methods_of_its_own():
    models = [*(name for name in MODELS if name != "auto"), "uniform"]
    paragraphs = {model: methods_paragraph(model, mfseg.Settings(), (1, 3), 2, False) for model in models}
    assert len(set(paragraphs.values())) == len(models)
    assert [model for model, text in paragraphs.items() if "leaders" in text] == ["leaders"]


def test_the_citation_is_the_projects():
    cited = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8").split("preferred-citation")[1]
    facts = re.findall(r"(?:title|family-names|journal|volume|year): ([^,\n]+)", cited)
    assert len(facts) == 8 and all(fact in CITATION for fact in facts)


def test_local_maps_lie_over_their_image(plane, tmp_path):
    maps, paths = mfseg.local_scaling(plane[0]), local_map_paths(tmp_path / "local.tif")
    write_local_maps(paths, maps, PLANE, mfseg.Settings(), False)
    assert [path.name for path in paths] == ["local_c1.tif", "local_c2.tif"]
    np.testing.assert_array_equal(mfseg.read_image(paths[1]), maps.c2)
    assert open_image(paths[0]).geometry.pixel_size == (0.5, 0.5)
