"""Object measures against shapes of known size."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import measure

import mfseg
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
    assert len(measure_objects(pair, spacing=spacing, split=False).table) == 2
    speck, left, right = measure_objects(pair, spacing=spacing).table["area"]
    assert left == pytest.approx(right, rel=0.05) and speck == pytest.approx(np.prod(spacing))
    long = ellipsoid([*[6] * (len(spacing) - 1), 24], spacing, 25, extent=26)
    assert len(measure_objects(long, spacing=spacing).table) == 1


def test_numbered_objects_that_touch_stay_apart():
    found = measure_objects(np.kron(np.arange(100).reshape(10, 10), np.ones((2, 2), int)), instances=True)
    assert found.classes[["count", "mean_area"]].to_numpy().tolist() == [[99, 4]]


def blobs(seed):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((90, 110)), 2.5) > 0.08


def test_measures_agree_with_scikit_image():
    image = np.random.default_rng(0).random((90, 110, 3))
    objects = measure_objects(blobs(0), image=image)
    names = ["area", "perimeter_crofton", "feret_diameter_max", "intensity_mean", "centroid"]
    expected = measure.regionprops_table(objects.labels, image, names)
    table = objects.table
    assert len(table) > 15 and table["object"].tolist() == np.unique(objects.labels)[1:].tolist()
    np.testing.assert_allclose(table["area"], expected["area"])
    np.testing.assert_allclose(table["perimeter"], expected["perimeter_crofton"])
    np.testing.assert_allclose(table["feret_max"], expected["feret_diameter_max"], atol=0.6)
    np.testing.assert_allclose(table["mean_intensity_3"], expected["intensity_mean-2"])
    np.testing.assert_allclose(table["x"], expected["centroid-1"])


@pytest.mark.parametrize("spacing", [(0.25, 0.25), (0.6, 0.2), (0.1, 0.5)])
@pytest.mark.parametrize("degrees", [0, 20, 45, 100])
def test_the_outline_of_an_ellipse(spacing, degrees):
    (row,) = measure_objects(ellipsoid((15, 30), spacing, degrees), spacing=spacing).table.itertuples()
    perimeter = 145.33  # by the elliptic integral
    assert (row.perimeter, row.feret_max, row.feret_min) == pytest.approx((perimeter, 60, 30), rel=0.025)
    assert row.circularity == pytest.approx(4 * np.pi**2 * 450 / perimeter**2, rel=0.04)


def test_missing_values_do_not_count_in_the_intensity():
    image = np.where(blobs(1), 7.0, 1.0)
    image[::3, ::4] = np.nan
    assert measure_objects(blobs(1), image=image).classes["mean_intensity"][0] == pytest.approx(7)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 0.5)])
@pytest.mark.parametrize("width", [2.5, 4, 7])
def test_the_length_and_width_of_lines_and_arcs(spacing, width):
    y, x = np.meshgrid(*(np.arange(-70, 70, step) + 0.21 for step in spacing), indexing="ij")
    errors = []
    for angle in np.radians(np.arange(4, 180, 11)):
        turned = (x + 1j * y) * np.exp(1j * angle)
        line = (abs(turned.real) < 60) & (abs(turned.imag) < width / 2)
        arc = (abs(abs(turned) - 40) < width / 2) & (abs(np.angle(turned)) < 1.5)
        for shape in (line, arc):
            (row,) = measure_objects(shape, spacing=spacing).table.itertuples()
            errors.append([row.skeleton_length / 120 - 1, row.mean_width / width - 1])
    assert np.abs(np.mean(errors, axis=0)).max() < 0.03 and np.abs(errors).max() < 0.07


def test_a_branched_network_has_the_length_of_its_branches_and_a_disc_has_none():
    labels = np.zeros((100, 140), int)
    labels[48:53, 10:90] = labels[10:90, 48:53] = 1
    labels[40:60, 110:130] = 2
    lengths = measure_objects(labels).classes["skeleton_length"]
    assert lengths[0] == pytest.approx(160, rel=0.03) and np.isnan(lengths[1])


def scatter_discs(seed):
    """A field cut from a larger pattern of one disc in every 24² pixels, with diameters uniform from 4 to 20."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((96, 120)) + rng.uniform(0, 24, (2, 1, 1))
    radii = rng.uniform(2, 10, (5, 6))[(y // 24).astype(int), (x // 24).astype(int)]
    return np.hypot(y % 24 - 12, x % 24 - 12) < radii


@pytest.mark.parametrize("round_mask", [False, True])
def test_the_edge_biases_neither_sizes_nor_density(round_mask):
    y, x = np.indices((96, 120))
    mask = np.hypot(y - 48, x - 60) < (46 if round_mask else 200)
    fields = [measure_objects(scatter_discs(seed), mask=mask, split=0) for seed in range(100)]
    means = np.mean([one.classes[["density", "mean_diameter", "mean_area", "d50"]].iloc[0] for one in fields], axis=0)
    assert means == pytest.approx([1 / 24**2, 12, np.pi / 4 * (144 + 16**2 / 12), 12], rel=0.045)
    whole_only = np.mean([one.table.query("not on_edge")["area"].mean() for one in fields])
    assert np.mean([len(one.table) for one in fields]) / mask.sum() > 1.15 / 24**2 and whole_only < 0.95 * means[2]


def test_percentiles_are_the_usual_ones_if_the_edge_cuts_nothing():
    objects = measure_objects(np.pad(blobs(2), 2))
    expected = np.percentile(objects.table["diameter"], [10, 50, 90], method="hazen")
    assert objects.classes[["d10", "d50", "d90"]].iloc[0].tolist() == pytest.approx(expected)
    assert objects.classes["density"][0] == len(objects.table) / objects.labels.size


def test_dead_pixels_are_no_edge():
    mask = np.ones((80, 80), bool)
    mask[5::10, 5::10] = False
    assert measure_objects(ellipsoid((20, 20), (1, 1)), mask=mask, split=0).classes["edge_count"][0] == 0


def test_a_gap_between_objects_is_no_hole():
    y, x = np.indices((120, 120))
    centres = 60 + 60j + 35 * np.exp(1j * np.arange(8) * np.pi / 4)
    distances = np.abs((x + 1j * y)[..., None] - centres)
    cells = np.where(distances.min(axis=-1) < 15, distances.argmin(axis=-1) + 1, 0)
    pierced = np.where(distances.min(axis=-1) < 2, 0, cells)
    for objects in (
        measure_objects(pierced, instances=True, fill_holes=True),
        measure_objects(pierced > 0, fill_holes=True),
    ):
        assert len(objects.table) == 8 and np.array_equal(objects.labels > 0, cells > 0)


def test_an_object_in_a_filled_hole_stays_in_the_numbered_image():
    labels = np.pad(np.pad([[2]], 3, constant_values=1), 1)
    objects = measure_objects(labels, fill_holes=True)
    assert np.array_equal(objects.labels, labels) and objects.region(1)[1].all()


def test_a_numbered_image_is_measured_as_it_is():
    labels = np.ones((20, 30), int)
    labels[:, 15:] = 2
    numbered = np.zeros_like(labels)
    numbered[2:4, 2:4] = numbered[8:10, 2:4] = 900
    numbered[12:14, 13:20] = 4
    objects = measure_objects(labels, numbered=numbered, min_size=100, classes=[1, 2, 3])
    assert objects.table[["object", "class", "area"]].to_numpy().tolist() == [[900, 1, 8], [4, 2, 14]]
    assert np.array_equal(objects.labels, numbered) and objects.classes["count"].tolist() == [1, 1, 0]
    labels[:10] = 0
    with pytest.raises(ValueError, match="Object 900 lies on no class"):
        measure_objects(labels, numbered=numbered)
    assert measure_objects(labels == 2, numbered=numbered).table["class"].tolist() == [1, 1]


def test_measuring_the_numbered_image_again_changes_nothing():
    first = measure_objects(blobs(3) + 1)
    again = measure_objects(blobs(3) + 1, numbered=first.labels)
    assert again.table.equals(first.table) and again.classes.equals(first.classes)


def test_nothing_to_measure():
    empty = np.zeros((8, 9), int)
    assert measure_objects(empty).table.empty and "count" in measure_objects(empty).classes
    assert measure_objects(empty + 1, mask=empty, numbered=empty).classes["count"].tolist() == [0]


def test_what_a_result_left_out_is_not_analysed():
    inside = np.indices((64, 64))[1] < 48
    result = mfseg.segment(np.random.default_rng(0).random((64, 64)), 2, mask=inside, n_iter=3, burn_in=1)
    assert measure_objects(result).classes.equals(measure_objects(result.labels, mask=inside).classes)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"split": 2}, "from 0 to 1"), ({"image": np.ones((3, 8, 9))}, "channels last"), ({"numbered": [[1]]}, "shape")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        measure_objects(np.ones((8, 9), int), **options)
