"""Labels and masks of volumes lie where their image does, also in each format's own library."""

import io
import itertools
from dataclasses import replace

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models.v05.image import Image as OmeImage
from scipy.spatial.transform import Rotation

from mfseg.image.geometry import PATIENT, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.images import open_image
from mfseg.io.masks import regions as masks
from mfseg.io.masks.meaning import MaskOptions, read_scribbles
from mfseg.io.masks.reading import open_mask, read_labels, read_values
from mfseg.io.masks.regions import read_region
from mfseg.io.outputs import make_record, read_record, write_image, write_volume
from mfseg.io.volumes import NoVolume, as_volumes

SUFFIXES = ("nii", "nii.gz", "nrrd", "mrc", "h5", "tif", "ome.tif", "zarr")
LABELS = np.random.default_rng(0).integers(0, 4, (3, 4, 5), np.uint8).repeat(4, 0).repeat(5, 1).repeat(6, 2)
SPACE = Geometry((Z.with_calibration(3, "µm", 6), Y.with_calibration(2, "µm", -8), X.with_calibration(0.5, "µm", 1)))


def write(path, data, geometry, overwrite=False):
    write_volume(path, data, geometry, make_record(None, geometry, model="test"), overwrite)
    return path


def random_affine(seed):
    rng, matrix = np.random.default_rng(seed), np.eye(4)
    turn = Rotation.random(random_state=seed).as_matrix() * rng.uniform(0.3, 4, 3) * rng.choice([-1, 1], 3)
    matrix[:3] = np.column_stack([turn, rng.normal(0, 50, 3)])
    return matrix


def save_nifti(path, zyx, affine):
    nibabel.save(nibabel.Nifti1Image(zyx.T, affine), path)
    return path


@pytest.mark.parametrize("seed", range(12))
def test_random_volumes_come_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    units = ["mm"] * 3 if seed % 3 == 0 else rng.choice(["Å", "nm", "µm"], 3)
    steps = zip((Z, Y, X), rng.uniform(0.2, 9, 3), units, rng.normal(0, 50, 3), strict=True)
    geometry = Geometry(tuple(axis.with_calibration(*values) for axis, *values in steps))
    if seed % 3 == 0:
        geometry = replace(geometry.with_affine(random_affine(seed)), crs=PATIENT)
    timed, soft = seed % 2, seed // 2 % 2
    geometry = geometry.after(*[Axis("t", "time", 2.5, "min")] * timed)
    shape = (*[3] * soft, *[2] * timed, int(rng.integers(2, 7)), 20, 30)
    data = rng.random(shape, np.float32) if soft else rng.integers(0, 200, shape, np.uint8)
    for suffix in SUFFIXES:
        path = tmp_path / f"a.{suffix}"
        if suffix == "mrc" and soft and timed:
            with pytest.raises(ValueError, match="cannot hold an array of shape"):
                write(path, data, geometry)
            continue
        found = as_volumes(open_image(write(path, data, geometry)))
        back = np.stack([found.read(index) for index in found.indices()])
        assert np.array_equal(np.moveaxis(back, -1, 0).reshape(shape), data), suffix
        assert (found.n_channels, found.leading_shape) == (3 if soft else 1, (2,) * timed), suffix
        spacing = np.multiply(found.spacing, get_conversion_factor(found.unit, units[2]))
        assert spacing == pytest.approx(geometry.spacing(3), rel=1e-5)
        assert (read_record(path)["format"], read_record(path)["model"]) == ("mfseg-result", "test")
        if suffix != "mrc":
            assert found.geometry.affine == pytest.approx(geometry.affine), suffix


def test_each_library_finds_the_spacing_without_the_record(tmp_path):
    paths = {suffix: write(tmp_path / f"a.{suffix}", zarr.array(LABELS), SPACE) for suffix in SUFFIXES}
    image = nibabel.load(paths["nii.gz"])
    assert np.array_equal(image.dataobj, LABELS.T) and image.header.get_xyzt_units()[0] == "micron"
    assert image.affine[:3].tolist() == [[-0.5, 0, 0, -1], [0, -2, 0, 8], [0, 0, 3, 6]]
    values, header = nrrd.read(str(paths["nrrd"]))
    assert np.array_equal(values, LABELS.T) and header["space origin"].tolist() == [1, -8, 6]
    assert np.array_equal(header["space directions"], np.diag([0.5, 2, 3]))
    assert mrcfile.validate(paths["mrc"], io.StringIO())
    with mrcfile.open(paths["mrc"]) as file:
        assert np.array_equal(file.data, LABELS) and file.is_volume()
        assert (file.voxel_size.item(), file.header.origin.item()) == ((5e3, 2e4, 3e4), (1e4, -8e4, 6e4))
    with h5py.File(paths["h5"]) as file:
        assert np.array_equal(file["labels"], LABELS) and list(file["labels"].attrs["element_size_um"]) == [3, 2, 0.5]
    with tifffile.TiffFile(paths["tif"]) as file:
        assert np.array_equal(file.asarray(), LABELS) and file.pages[0].resolution == (2, 0.5)
        assert [file.imagej_metadata[key] for key in ("slices", "spacing", "unit", "zorigin")] == [12, 3, "micron", -2]
    assert 'PhysicalSizeZ="3.0"' in tifffile.tiffcomment(paths["ome.tif"])
    pyramid = OmeImage.from_zarr(zarr.open_group(paths["zarr"])).attributes.ome.multiscales[0]
    assert pyramid.datasets[0].coordinateTransformations[0].scale == [3, 2, 0.5]


@pytest.mark.parametrize("seed", range(4))
def test_nifti_keeps_both_transforms_and_nrrd_the_place(tmp_path, seed):
    image = nibabel.Nifti1Image(LABELS.T, None)
    image.set_qform(random_affine(seed), seed % 2)
    image.set_sform(random_affine(seed + 9), 4 * (seed // 2))
    nibabel.save(image, tmp_path / "in.nii")
    geometry, given = as_volumes(open_image(tmp_path / "in.nii")).geometry, nibabel.load(tmp_path / "in.nii")
    for name, data in (("a.nii", LABELS), ("b.nii.gz", np.stack([LABELS] * 2).astype(np.float32))):
        found = nibabel.load(write(tmp_path / name, data, geometry))
        assert np.array_equal(found.dataobj, data.T) and np.array_equal(found.affine, given.affine)
        assert np.array_equal(found.get_qform(), given.get_qform())
        assert [found.header[f"{one}form_code"] for one in "qs"] == [seed % 2, 4 * (seed // 2)]
    if seed:
        crop = nibabel.load(write(tmp_path / "c.nii", LABELS[2:], geometry.starting_at((2, 0, 0))))
        assert crop.affine == pytest.approx(given.slicer[:, :, 2:].affine, abs=1e-4)
        header = nrrd.read_header(str(write(tmp_path / "a.nrrd", LABELS, geometry)))
        placed = np.column_stack([header["space directions"].T, header["space origin"]])
        assert placed == pytest.approx(given.affine[:3] * [[-1], [-1], [1]])


def test_mrc_keeps_axis_words_cell_and_start(tmp_path):
    words = {"mapc": 3, "mapr": 1, "maps": 2, "nystart": -7, "mx": 40, "cella": (20, 5, 33), "cellb": (90, 94, 90)}
    with mrcfile.new(tmp_path / "in.map", LABELS) as file:
        for name, value in words.items():
            file.header[name] = value
    image = open_image(tmp_path / "in.map")
    with mrcfile.open(write(tmp_path / "a.mrc", LABELS, image.geometry)) as file:
        assert {name: file.header[name].tolist() for name in words} == words
    assert np.array_equal(read_labels(tmp_path / "a.mrc", over=image), LABELS)


def test_a_record_that_outlived_its_header_is_not_believed(tmp_path):
    image = nibabel.load(write(tmp_path / "a.nii", LABELS, SPACE))
    nibabel.save(image.slicer[::2], tmp_path / "b.nii")
    assert read_record(tmp_path / "b.nii")
    assert as_volumes(open_image(tmp_path / "b.nii")).spacing == (3, 2, 1)


@pytest.mark.parametrize("suffix", ["nii", "nrrd", "mrc", "h5"])
def test_planes_and_time_series_do_not_become_volumes(tmp_path, suffix):
    geometry = SPACE.take([1, 2]).after(Axis("t", "time", 2, "s"))
    for data in (LABELS, LABELS[0]):
        write_image(path := tmp_path / f"{data.ndim}.{suffix}", data, geometry, make_record(None, geometry), False)
        assert np.array_equal(read_labels(path), data)
        assert np.prod(open_image(path).geometry.pixel_size) == pytest.approx(1e8 if suffix == "mrc" else 1)
        with pytest.raises(NoVolume):
            as_volumes(open_image(path))
    with pytest.raises(ValueError, match="has no depth"):
        write(tmp_path / f"b.{suffix}", LABELS, geometry)
    with pytest.raises(ValueError, match="cannot hold georeferencing"):
        write(tmp_path / f"b.{suffix}", LABELS, replace(SPACE, crs="EPSG:32631"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_replaced_unasked_or_by_a_failure(tmp_path, suffix):
    class Failing:
        shape, ndim, dtype = LABELS.shape, 3, LABELS.dtype

        def __getitem__(self, key):
            raise MemoryError

    path = write(tmp_path / f"a.{suffix}", LABELS, SPACE)
    with pytest.raises(ValueError, match="already exists"):
        write(path, LABELS * 0, SPACE)
    with pytest.raises(MemoryError):
        write(path, Failing(), SPACE, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and np.array_equal(read_labels(path), LABELS)
    assert not read_labels(write(path, LABELS * 0, SPACE, overwrite=True)).any()


def test_a_mask_in_any_of_48_orientations_is_aligned(tmp_path, monkeypatch):
    image = open_image(save_nifti(tmp_path / "in.nii", LABELS, random_affine(1)))
    for order, signs in itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)):
        turned = nibabel.load(tmp_path / "in.nii").as_reoriented(np.column_stack([order, signs]))
        nibabel.save(turned, tmp_path / "mask.nii")
        notes = []
        assert np.array_equal(read_labels(tmp_path / "mask.nii", notes.append, over=image), LABELS)
        assert len(notes) == ((order, signs) != ((0, 1, 2), (1, 1, 1)))
    placed = turned.affine[:3] * [[-1], [-1], [1]]
    header = {"space": "LPS", "space directions": placed[:, :3].T, "space origin": placed[:, 3]}
    nrrd.write(str(tmp_path / "mask.nrrd"), np.asarray(turned.dataobj), header)
    assert np.array_equal(read_scribbles(tmp_path / "mask.nrrd", image, MaskOptions(), 3)[0], LABELS)
    monkeypatch.setattr(masks, "MAX_PIXELS", 9)
    region = read_region(tmp_path / "mask.nii", over=image)
    assert np.array_equal(region[2:7, 3:9, :], LABELS[2:7, 3:9] > 0)


def test_a_mask_that_may_lie_elsewhere_is_refused(tmp_path):
    cube, affine = LABELS[:, :12, :12].repeat(2, 0).repeat(2, 1).repeat(2, 2), np.diag([1.0, 1, 4, 1])
    image = open_image(save_nifti(tmp_path / "in.nii", cube, affine))
    for other in (np.eye(4), affine + np.eye(4, k=3), np.diag([-1.0, 1, 4, 1])):
        with pytest.raises(ValueError, match="does not lie on the image's grid"):
            read_labels(save_nifti(tmp_path / "mask.nii", cube, other), over=image)
    np.save(tmp_path / "cube.npy", cube)
    np.save(tmp_path / "short.npy", cube[1:])
    tifffile.imwrite(tmp_path / "t.tif", cube, imagej=True, metadata={"axes": "TYX"})
    write(
        tmp_path / "a.h5",
        cube,
        Geometry((Z.with_calibration(1, "mm"), Y.with_calibration(1, "mm"), X.with_calibration(4, "mm"))),
    )
    messages = {
        "cube.npy": "both as x, y, z",
        "short.npy": "must match",
        "t.tif": "in time",
        "a.h5": "in another order",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            read_labels(tmp_path / name, over=image)


def test_time_and_depth_of_a_mask_are_paired_by_name(tmp_path):
    labels = np.stack([LABELS[::4], LABELS[::-4], LABELS[::4] * 0])
    tifffile.imwrite(tmp_path / "in.tif", labels, imagej=True, metadata={"axes": "TZYX"}, photometric="minisblack")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["all"], file["one"] = labels.transpose(3, 1, 2, 0), labels[0]
        for dimension, name in zip(file["all"].dims, "xzyt", strict=True):
            dimension.label = name
    image = open_image(tmp_path / "in.tif")
    assert np.array_equal(read_values(open_mask(tmp_path / "a.h5", over=image, series=0), "a").values, labels)
    assert np.array_equal(read_values(open_mask(tmp_path / "a.h5", over=image, series=1), "a").values, labels[0])


def test_mirrored_masks_outside_any_patient(tmp_path):
    def saved(name, values, step, first):
        header = {"space dimension": 3, "space directions": np.diag([step, 1, 2]), "space origin": [first, 0, 0]}
        nrrd.write(str(tmp_path / name), values, header, index_order="C")
        return tmp_path / name

    forward, backward = saved("a.nrrd", LABELS, 1, 0), saved("b.nrrd", LABELS[..., ::-1], -1, 29)
    assert np.array_equal(read_labels(backward, over=open_image(forward)), LABELS)
    assert np.array_equal(read_labels(forward, over=open_image(backward)), LABELS[..., ::-1])
    image = open_image(write(tmp_path / "a.zarr", LABELS, open_image(forward).geometry))
    mask = write(tmp_path / "b.zarr", LABELS[..., ::-1], open_image(backward).geometry)
    assert np.array_equal(read_labels(mask, over=image), LABELS)
