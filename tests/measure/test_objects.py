"""Object measures against shapes of known size."""

import numpy as np
import pytest

from mfseg.measure.objects import measure_objects


def ellipsoid(radii, spacing, degrees=0, extent=40, centre=0):
    """Turned anticlockwise as displayed, about z. The last radius lies along x."""
    *z, y, x = np.meshgrid(*(np.arange(-extent, extent, step) + 0.13 for step in spacing), indexing="ij", sparse=True)
    cos, sin, x = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), x - centre
    return (
        sum((at / radius) ** 2 for at, radius in zip((*z, y * cos + x * sin, x * cos - y * sin), radii, strict=True))
        <= 1
    )


@pytest.mark.parametrize("spacing", [(0.25, 0.25), (0.6, 0.2), (0.2, 0.5)])
@pytest.mark.parametrize("degrees", [30, 90, 135])
def test_an_ellipse(spacing, degrees):
    (row,) = measure_objects(ellipsoid((10, 30), spacing, degrees), spacing=spacing).table.itertuples()
    found = row.area, row.diameter, row.length, row.width, row.elongation, row.orientation
    assert found == pytest.approx((np.pi * 300, 2 * 300**0.5, 60, 20, 3, degrees), rel=0.01)


def test_an_ellipsoid_in_thick_slices():
    spacing = (1.5, 0.5, 0.7)
    (row,) = measure_objects(ellipsoid((9, 12, 27), spacing, 60, 30), spacing=spacing).table.itertuples()
    found = row.area, row.diameter, row.length, row.width, row.orientation
    assert found == pytest.approx((4 / 3 * np.pi * 2916, 2 * 2916 ** (1 / 3), 54, 18, 60), rel=0.02)
    upright = measure_objects(ellipsoid((27, 9, 9), spacing, 0, 30), spacing=spacing).table
    assert (row.tilt, upright["tilt"][0]) == pytest.approx((0, 90), abs=0.5)


@pytest.mark.parametrize(("spacing", "expected"), [((0.5, 0.2), np.pi / 4), ((1, 0.5, 0.4), 2 / 3)])
def test_the_mean_intercept_of_a_disc_and_a_ball(spacing, expected):
    found = measure_objects(ellipsoid([15] * len(spacing), spacing, extent=18), spacing=spacing)
    assert found.classes["mean_intercept"][0] == pytest.approx(30 * expected, rel=0.02)


def test_the_edge_does_not_shorten_intercepts():
    squares = np.tile(np.pad(np.ones((6, 6), int), 2), (5, 5))[5:-5, 5:-5]
    assert measure_objects(squares).classes["mean_intercept"][0] == pytest.approx(6)


def test_options():
    labels = np.zeros((30, 40), int)
    labels[0:4, 0:4] = labels[10:20, 10:20] = labels[25, 30] = 1
    labels[13:16, 13:16] = 2

    def areas(**options):
        return measure_objects(labels, spacing=(2, 1), classes=[1], **options).table["area"].tolist()

    assert areas() == [32, 182, 2]
    assert areas(min_size=32) == [32, 182]
    assert areas(fill_holes=True) == [32, 200, 2]
    assert areas(exclude_edge=True) == [182, 2]
    assert areas(exclude_edge=True, mask=np.broadcast_to(np.arange(40) <= 30, labels.shape)) == [182]
    found = measure_objects(labels, spacing=(2, 1), exclude_edge=True, min_size=3)
    assert found.table["neighbour_distance"][0] == pytest.approx(np.hypot(26, 13), rel=0.01)
    assert found.region(2)[0] == (slice(13, 16), slice(13, 16)) and found.table["class"].tolist() == [1, 2]
    assert measure_objects(labels, classes=[3]).classes["count"].tolist() == [0]


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (1, 0.4), (1.5, 1, 1)])
def test_touching_balls_are_split_and_a_long_one_is_not(spacing):
    pair = np.any([ellipsoid([12] * len(spacing), spacing, extent=26, centre=at) for at in (-11, 11)], axis=0)
    pair[(0,) * pair.ndim] = True
    assert len(measure_objects(pair, spacing=spacing).table) == 2
    speck, left, right = measure_objects(pair, spacing=spacing, split=True).table["area"]
    assert left == pytest.approx(right, rel=0.05) and speck == pytest.approx(np.prod(spacing))
    long = ellipsoid([*[6] * (len(spacing) - 1), 24], spacing, 25, extent=26)
    assert len(measure_objects(long, spacing=spacing, split=True).table) == 1


def test_numbered_objects_that_touch_stay_apart():
    found = measure_objects(np.kron(np.arange(100).reshape(10, 10), np.ones((2, 2), int)), instances=True)
    assert found.classes[["count", "mean_area"]].to_numpy().tolist() == [[99, 4]]
