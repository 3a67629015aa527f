"""The CSV files that users type: groups, and the answers of a spot check."""

import numpy as np
import pandas as pd
import pytest

from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.spot_checks import SpotCheck
from mfseg.image.geometry import Geometry
from mfseg.io.documents.groups import assign_groups
from mfseg.sampling.legend import Legend


@pytest.fixture
def check():
    labels = np.repeat([[1, 2]], 16, axis=1).repeat(32, axis=0).astype(np.uint8)
    labelled = Labelled.of_segmentation(labels, Geometry(), 2, Legend(["stroma", "tumör"]).filled(2))
    return SpotCheck.draw(LabelledImages.of_one("a.tif", labelled, None), n_points=10)


@pytest.mark.parametrize("spelling", ["Control", "control.", " control ", "ｃｏｎｔｒｏｌ"])
def test_a_group_that_is_typed_in_two_ways_is_one_group(tmp_path, spelling):
    sheet = tmp_path / "groups.csv"
    sheet.write_text(f"file,group\na.tif,control\nb.tif,{spelling}\nc.tif,control 2\n", encoding="utf-8")
    groups, _ = assign_groups(sheet, ["a.tif", "b.tif", "c.tif"], pytest.fail)
    assert groups == {"a.tif": "control", "b.tif": "control", "c.tif": "control 2"}


def test_answers_that_pandas_saved_as_floats_are_read(check, tmp_path):
    pd.DataFrame({"point": [1.0, 2.0, 3.0], "answer": [2, None, 1]}).to_csv(tmp_path / "answers.csv", index=False)
    assert check.with_sheet(tmp_path / "answers.csv").answers == [2, 0, 1]


def test_an_answer_may_be_a_name_as_people_type_it(check, tmp_path):
    (tmp_path / "answers.csv").write_text("point,answer\n1,Stroma.\n2,tumo\u0308r\n", encoding="utf-8")
    assert check.with_sheet(tmp_path / "answers.csv").answers == [1, 2]


@pytest.mark.parametrize(("line", "message"), [("1,1.5", "'1.5' is none of"), ("1.000,1", "not '1.000'")])
def test_a_number_that_is_not_plainly_whole_is_refused(check, tmp_path, line, message):
    (tmp_path / "answers.csv").write_text(f"point,answer\n{line}\n")
    with pytest.raises(ValueError, match=message):
        check.with_sheet(tmp_path / "answers.csv")
