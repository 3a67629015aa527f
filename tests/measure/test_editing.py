"""Corrections by hand to a numbered image."""

import numpy as np
import pytest

from mfseg.measure.editing import cut_object, delete_objects, merge_objects, split_object


@pytest.fixture
def numbered():
    image = np.zeros((30, 60), np.uint8)
    image[5:15, 5:45] = 255
    image[20:25, 5:10] = 3
    image.flags.writeable = False
    return image


def areas(image):
    return dict(zip(*np.unique(image[image > 0], return_counts=True), strict=True))


def test_deleting_and_merging(numbered):
    assert areas(delete_objects(numbered, [(21.2, 6), (0, 0), (-3, 900)])) == {255: 400}
    assert areas(merge_objects(numbered, [(21, 6), (6, 6)])) == {3: 425}


@pytest.mark.parametrize("line", [[(0, 15), (29, 15)], [(-5, 0), (17, 22)], [(2, 12), (10, 18), (17, 12)]])
def test_a_line_cuts_and_loses_no_pixel(numbered, line):
    edited = cut_object(numbered, line)
    assert (edited[10, 6], edited[10, 40], edited[22, 7]) == (256, 255, 3)
    assert len(areas(edited)) == 3 and np.array_equal(edited > 0, numbered > 0)


def test_seeds_split_midway_or_at_a_neck(numbered):
    assert sorted(areas(split_object(numbered, [(10, 10), (10, 25), (10, 40)])).values()) == pytest.approx(
        [25, 125, 125, 150], abs=10
    )
    z, y, x = np.indices((30, 30, 50))
    balls = (np.hypot(np.hypot(z - 15, y - 15), x - 15) < 13) | (np.hypot(np.hypot(z - 15, y - 15), x - 33) < 7)
    axis = split_object(balls.astype(int), [(15, 15, 15), (15, 15, 33)])[15, 15]
    assert (axis[25], axis[29]) == (1, 2)


@pytest.mark.parametrize(
    ("edit", "points", "message"),
    [
        (delete_objects, [(0, 0)], "inside each object"),
        (merge_objects, [(6, 6), (7, 7)], "at least two objects"),
        (split_object, [(6, 6), (21, 6)], "at least two points"),
        (cut_object, [(0, 15), (10, 15)], "right across"),
        (cut_object, [(0, np.nan)], "finite"),
    ],
)
def test_an_edit_that_would_do_nothing_is_refused(numbered, edit, points, message):
    with pytest.raises(ValueError, match=message):
        edit(numbered, points)
