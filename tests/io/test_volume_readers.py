"""Volumes as other programs save them, made here with each format's own library."""

import bz2
import gzip
import json
import pickle
import sys
from dataclasses import replace

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from helpers import save_dicom
from pydicom import Dataset
from scipy.spatial.transform import Rotation

import mfseg
from mfseg.io.digests import sample_contents
from mfseg.io.formats.dicom_series import is_dicom_series
from mfseg.io.images import list_images, open_image
from mfseg.io.names import get_bare_name, get_stem
from mfseg.io.outputs import choose_format, choose_label_suffix
from mfseg.io.source import Source
from mfseg.io.volumes import NoVolume, as_volumes

VOXELS = np.random.default_rng(0).integers(0, 999, (6, 20, 30)).astype(np.int16)


def volumes(path, **options):
    return as_volumes(open_image(path, **options), path.name)


def place(volume, index):
    """As x, y, z."""
    return (volume.geometry.get_spatial_affine()[0] @ [*index, 1])[2::-1]


@pytest.mark.parametrize("seed", range(8))
def test_nifti_is_scaled_timed_and_placed_as_nibabel_has_it(tmp_path, seed):
    rng = np.random.default_rng(seed)
    steps, affine = rng.uniform(0.3, 5, 3), np.eye(4)
    affine[:3] = np.column_stack([Rotation.random(random_state=seed).as_matrix() * steps, rng.normal(0, 90, 3)])
    affine[:, 0] *= rng.choice([-1, 1])
    kind = nibabel.Nifti2Image if seed % 3 == 2 else nibabel.Nifti1Image
    image = kind(rng.normal(size=(30, 20, 6, 2)), None, kind.header_class(endianness="<>"[seed // 4]), dtype=np.int16)
    image.set_qform(affine if seed % 2 else np.eye(4), 1)
    image.set_sform(affine, 0 if seed % 2 else 4)
    image.header.set_xyzt_units("micron", "msec")
    image.header["pixdim"][4] = 40
    nibabel.save(image, path := tmp_path / ("a.nii.gz" if seed & 2 else "a.nii"))
    found, expected = pickle.loads(pickle.dumps(volumes(path))), nibabel.load(path).get_fdata()
    assert (found.leading_shape, found.shape, found.unit, found.assumed) == ((2,), (6, 20, 30), "µm", False)
    assert found.spacing == pytest.approx(steps[::-1], rel=1e-4)
    assert (found.geometry.axes[0].step, found.geometry.axes[0].unit) == (40, "ms")
    assert place(found, (5, 7, 11)) == pytest.approx((affine @ [11, 7, 5, 1])[:3] * [-1, -1, 1], abs=1e-2)
    part = found.read((1,), (slice(2, 5), slice(3, 9), slice(None)))
    assert np.allclose(part[..., 0], expected[:, 3:9, 2:5, 1].T, atol=1e-5)


def test_nifti_vectors_colours_planes_and_bare_headers(tmp_path):
    def saved(array):
        nibabel.save(nibabel.Nifti1Image(array, None), tmp_path / "a.nii")
        return tmp_path / "a.nii"

    bands = np.stack([VOXELS, 2 * VOXELS], axis=-1)
    found = volumes(saved(bands.transpose(2, 1, 0, 3)[:, :, :, None]))
    assert np.array_equal(found.read((0,)), bands)
    assert (found.assumed, found.unit, found.spacing) == (True, "", (1, 1, 1))
    colours = np.zeros((30, 20, 6), [(name, "u1") for name in "RGB"])
    colours["G"] = VOXELS.T % 200
    assert np.array_equal(mfseg.read_image(saved(colours))[..., 1], VOXELS % 200)
    assert np.array_equal(mfseg.read_image(saved(VOXELS[0].T)), VOXELS[0])
    with pytest.raises(NoVolume, match="follow in time"):
        volumes(saved(VOXELS.T[:, :, None]))


def save_mrc(path, voxels=VOXELS, compression=None, **words):
    with mrcfile.new(path, voxels, compression, overwrite=True) as file:
        file.voxel_size = (1.5, 2, 4)
        for name, value in words.items():
            file.header[name] = value
    return path


def test_mrc_axis_words_start_and_origin(tmp_path):
    found = volumes(save_mrc(tmp_path / "a.map.gz", compression="gzip", origin=(7, 8, 9)))
    assert (found.spacing, found.unit) == ((4, 2, 1.5), "Å")
    assert place(found, (1, 1, 1)) == pytest.approx([8.5, 10, 13])
    assert np.array_equal(found.read()[..., 0], VOXELS)
    found = volumes(save_mrc(tmp_path / "a.map", mapc=3, mapr=1, maps=2, nxstart=10, nzstart=-1))
    assert (found.shape, found.spacing) == ((6, 20, 30), (2, 1.5, 4))
    assert place(found, (0, 2, 0)) == pytest.approx([3, -2, 40])
    assert volumes(save_mrc(tmp_path / "a.map", cellb=(90, 90, 120))).voxel_volume == pytest.approx(12 * 0.75**0.5)
    assert volumes(save_mrc(tmp_path / "a.rec", cella=(0, 0, 0), map=b"")).assumed


def test_imod_bytes_are_unsigned_and_its_origin_is_negated(tmp_path):
    extra = np.void(bytes(40) + np.array([1146047817, 0], "<i4").tobytes() + bytes(36))
    shades = (VOXELS % 256).astype(np.uint8)
    found = volumes(save_mrc(tmp_path / "a.rec", shades.view(np.int8), extra2=extra, origin=(3, 4, 5)))
    assert np.array_equal(found.read()[..., 0], shades)
    assert place(found, (0, 0, 0)) == pytest.approx([-3, -4, -5])


def test_mrc_image_stacks_are_not_volumes(tmp_path):
    for path in (save_mrc(tmp_path / "a.mrcs"), save_mrc(tmp_path / "a.mrc", ispg=0, mz=1)):
        assert np.array_equal(mfseg.read_image(path), VOXELS)
        with pytest.raises(NoVolume, match="separate images"):
            volumes(path)
    assert "tilt series" in volumes(save_mrc(tmp_path / "a.rec", ispg=0)).notes[0]
    assert volumes(save_mrc(tmp_path / "a.mrc", np.stack([VOXELS] * 3))).leading_shape == (3,)


@pytest.mark.parametrize("seed", range(8))
def test_nrrd_with_another_axis_anywhere(tmp_path, seed):
    rng = np.random.default_rng(seed)
    at, kind, vectors, origin = seed % 4, ("vector", "time")[seed // 4], rng.normal(size=(3, 3)), rng.normal(size=3)
    header = {
        "space": "right-anterior-superior",
        "space directions": np.insert(vectors, at, np.nan, axis=0),
        "space origin": origin,
        "kinds": [*["space"] * at, kind, *["space"] * (3 - at)],
        "encoding": ("raw", "gzip", "bzip2")[seed % 3],
    }
    path = tmp_path / ("a.nrrd", "a.nhdr")[seed % 2]
    nrrd.write(str(path), np.stack([VOXELS.T, -VOXELS.T], axis=at).astype(">i2"), header)
    found = volumes(path)
    assert (found.n_channels, found.leading_shape) == ((2, ()) if kind == "vector" else (1, (2,)))
    assert np.array_equal(found.read(found.indices()[-1])[..., -1], -VOXELS)
    assert found.spacing == pytest.approx(np.linalg.norm(vectors, axis=1)[::-1])
    assert place(found, (1, 2, 3)) == pytest.approx(([3, 2, 1] @ vectors + origin) * [-1, -1, 1])


@pytest.mark.parametrize(
    ("fields", "body"),
    [
        ("raw\nbyte skip: -1", b"junk" + VOXELS.tobytes()),
        ("raw\nline skip: 1\nbyte skip: 2", b"junk\n.." + VOXELS.tobytes()),
        ("gzip\nbyte skip: 3", gzip.compress(b"..." + VOXELS.tobytes())),
        ("bz2", bz2.compress(VOXELS.tobytes())),
        ("ascii", " ".join(map(str, VOXELS.ravel())).encode()),
    ],
    ids=range(5),
)
def test_detached_nrrd_in_micrometres(tmp_path, fields, body):
    header = (
        'NRRD0004\ntype: short\ndimension: 3\nsizes: 30 20 6\nendian: little\nspacings: 1 2 3\nunits: "µm" "µm" "µm"'
    )
    (path := tmp_path / "a.nhdr").write_text(f"{header}\ndata file: a b.raw\nencoding: {fields}\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"a b\.raw, which holds its voxels, is missing"):
        open_image(path)
    (tmp_path / "a b.raw").write_bytes(body)
    found, before = volumes(path), list(sample_contents(path))
    assert (found.spacing, found.unit) == ((3, 2, 1), "µm")
    assert np.array_equal(found.read()[..., 0], VOXELS)
    (tmp_path / "a b.raw").write_bytes(body[:500])
    assert list(sample_contents(path)) != before
    with pytest.raises(ValueError, match="truncated"):
        mfseg.read_image(path)


def test_hdf5_datasets_axistags_and_element_size(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["a/xyzc"], file["b"], file["c"], file["text"], file["list"] = VOXELS.T[..., None], *[VOXELS] * 2, "x", [1]
        file["a/xyzc"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "xyzc"]})
        file["a/xyzc"].attrs["element_size_um"] = file["b"].attrs["element_size_um"] = [3, 2, 1]
        file["c"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "tyx"]})
    with pytest.raises(ValueError, match=r"3 images \(0: /a/xyzc 30×20×6×1; 1: /b"):
        open_image(path)
    for series in (0, 1):
        found = volumes(path, series=series)
        assert (found.spacing, found.unit, found.notes) == ((3, 2, 1), "µm", ())
        assert np.array_equal(found.read()[..., 0], VOXELS)
    with pytest.raises(NoVolume, match="follow in time"):
        volumes(path, series=2)


def test_a_virtual_dataset_without_its_file_is_not_zeros(tmp_path):
    layout = h5py.VirtualLayout(VOXELS.shape, VOXELS.dtype)
    layout[...] = h5py.VirtualSource("gone.h5", "data", VOXELS.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(ValueError, match=r"gone\.h5, which is missing"):
        open_image(tmp_path / "a.h5")


def save_slices(folder, depths, prefix="", **tags):
    """Sagittal, so that the normal points to the patient's right; names and numbers are in another order."""
    folder.mkdir(exist_ok=True)
    for at, depth in enumerate(depths):
        own = {"ImagePositionPatient": [-depth, 5, 9], "InstanceNumber": -at, "RescaleSlope": 1, "RescaleIntercept": at}
        shared = {"SeriesInstanceUID": "1.2", "ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "PixelSpacing": [0.5, 2]}
        save_dicom(folder / f"{prefix}{at * 5 % 7}", VOXELS[at], **own | shared | tags)
    return folder


@pytest.mark.parametrize("suffix", ["", ".dcm", ".IMA"])
def test_the_labels_of_a_placed_dicom_slice_default_to_nrrd(tmp_path, suffix):
    path = save_slices(tmp_path / "scan", [0.0]) / "0"
    assert choose_label_suffix(path.rename(path.with_suffix(suffix))) == ".nrrd"


def test_dicom_slices_are_ordered_by_position(tmp_path):
    folder = save_slices(tmp_path / "scan", np.arange(6) * 3.0)
    (folder / "notes.txt").write_text("not a slice")
    expected, found, before = VOXELS + np.arange(6)[:, None, None], volumes(folder), list(sample_contents(folder))
    assert [is_dicom_series(one) for one in (folder, tmp_path, folder / "0")] == [True, False, False]
    assert np.array_equal(mfseg.read_image(folder), expected)
    assert np.array_equal(found.read((), (slice(1, 3), slice(4, 9), slice(2)))[..., 0], expected[1:3, 4:9, :2])
    assert (found.spacing, found.unit) == ((3, 0.5, 2), "mm")
    assert place(found, (2, 4, 1)) == pytest.approx([-6, 7, 7])
    save_slices(folder, [1, 2, 3], "b", SeriesInstanceUID="1.3", SeriesNumber=7)
    assert list(sample_contents(folder)) != before
    with pytest.raises(ValueError, match=r"2 images.*1: series number 7, 3×20×30"):
        open_image(folder)
    assert volumes(folder, series=1).spacing == (1, 0.5, 2)


@pytest.mark.parametrize(
    ("depths", "message"),
    [
        ([0, 1, 2, 5, 6], r"2 slices are missing from scan: 3 and 1 are 3 mm apart"),
        ([0, 1, 2, 3.5, 5], "unevenly spaced"),
        ([0, 1, 1, 2], "duplicate slices: 3 and 5"),
    ],
)
def test_broken_dicom_series_are_explained(tmp_path, depths, message):
    assert is_dicom_series(save_slices(tmp_path / "scan", depths))
    with pytest.raises(ValueError, match=message):
        open_image(tmp_path / "scan")


def test_no_text_of_a_dicom_header_is_repeated(tmp_path, recwarn):
    folder = save_slices(tmp_path / "scan", [1, 2, 3], SeriesDescription="Doe", SeriesNumber=1234)
    save_slices(folder, [1, 2, 3], "b", SeriesInstanceUID="1.3", SeriesDescription="Doe")
    with pytest.raises(ValueError, match="2 images") as several:
        mfseg.read_image(folder)
    (folder / "0").write_bytes((folder / "0").read_bytes().replace(b"1234", b"Doe "))
    with pytest.raises(ValueError, match="damaged") as damaged:
        mfseg.read_image(folder)
    said = [several.value, damaged.value, damaged.value.__cause__, *(warning.message for warning in recwarn)]
    assert "Doe" not in " ".join(map(str, said))


def test_dicom_slices_repeated_in_time_or_cut_short(tmp_path):
    save_slices(tmp_path, [0, 1, 2], "a", TemporalPositionIdentifier=2, RescaleIntercept=100)
    save_slices(tmp_path, [0, 1, 2], "b", TemporalPositionIdentifier=1, RescaleIntercept=0)
    assert np.array_equal(mfseg.read_image(tmp_path), [VOXELS[:3], VOXELS[:3] + 100])
    assert volumes(tmp_path).leading_shape == (2,)
    (tmp_path / "a0").write_bytes((tmp_path / "a0").read_bytes()[:-99])
    with pytest.raises(ValueError, match="Cannot read a0"):
        mfseg.read_image(tmp_path)
    (tmp_path / "a0").unlink()
    with pytest.raises(ValueError, match="Slices are missing"):
        open_image(tmp_path)


@pytest.mark.parametrize("axes", ["ZTCYX", "CZTYX", "TCZYX"])
def test_time_is_never_depth_and_masks_follow(tmp_path, axes):
    tzc = np.random.default_rng(0).integers(0, 255, (2, 5, 3, 20, 30), np.uint8)
    sizes = {"axes": axes, "PhysicalSizeZ": 900, "PhysicalSizeZUnit": "nm", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3}
    stored = tzc.transpose(["TZCYX".index(letter) for letter in axes])
    tifffile.imwrite(tmp_path / "a.ome.tif", stored, photometric="minisblack", metadata=sizes)
    source = open_image(tmp_path / "a.ome.tif")
    found = as_volumes(replace(source, mask=stored.take(0, axes.index("C")) > 99))
    assert found.spacing == pytest.approx((0.9, 0.3, 0.2))
    assert np.array_equal(found.read((1,)).data, np.moveaxis(tzc[1], 1, -1))
    assert np.array_equal(found.read((1,)).mask[..., 2], tzc[1, :, 0] <= 99)
    for mask in (tzc[0, :, 1] > 99, tzc[0, 0, 1] > 99):
        part = replace(found, mask=mask).read((1,), (slice(1, 3), slice(5), slice(None)))
        assert np.array_equal(~part.mask[..., 0], np.broadcast_to(mask, (5, 20, 30))[1:3, :5])


def test_assumed_spacing_and_no_volume_are_said(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, resolution=(500, 500), resolutionunit="CENTIMETER")
    found = volumes(tmp_path / "a.tif")
    assert (found.spacing, found.unit, found.assumed) == (pytest.approx((0.002,) * 3), "cm", True)
    assert "no spacing between its planes" in found.notes[-1]
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(NoVolume, match=r"a\.tif holds no volume: its planes follow in time"):
        volumes(tmp_path / "a.tif")
    with pytest.raises(NoVolume, match="one plane with 6 channels"):
        as_volumes(Source.of_array(VOXELS, 0))


def save_each(folder):
    nibabel.save(nibabel.Nifti1Image(VOXELS.T, np.eye(4)), folder / "a.nii")
    nrrd.write(str(folder / "a.nrrd"), VOXELS.T, {"spacings": [1, 2, 3]})
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"] = VOXELS
    return {"nibabel": folder / "a.nii", "nrrd": folder / "a.nrrd", "h5py": folder / "a.h5"} | {
        "mrcfile": save_mrc(folder / "a.mrc")
    }


def test_content_decides_and_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    files = save_each(tmp_path)
    assert list_images(tmp_path) == sorted(files.values())
    assert (get_stem(tmp_path / "a.b.nii.gz"), get_bare_name(tmp_path / "A_labels.NII.gz")) == ("a.b", "a")
    for module, path in files.items():
        (tmp_path / "bare").write_bytes(path.read_bytes())
        assert np.array_equal(mfseg.read_image(tmp_path / "bare"), VOXELS)
        monkeypatch.setitem(sys.modules, module, None)
        for use in (open_image, choose_format):
            with pytest.raises(ValueError, match=rf"needs {module}.*\[volumes\]"):
                use(path)


def test_damaged_headers_give_an_array_or_a_message(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for name, path in save_each(tmp_path).items():
        whole = np.frombuffer(path.read_bytes(), np.uint8)
        path.write_bytes(whole[:-500].tobytes())
        with pytest.raises(ValueError, match="truncated"):
            mfseg.read_image(path)
        for _ in range(0 if name == "h5py" else 150):  # HDF5's parser is not ours
            damaged = whole.copy()
            damaged[rng.integers(0, 350, 4)] = rng.integers(0, 256, 4)
            path.write_bytes(damaged.tobytes())
            try:
                found = volumes(path)
                assert found.read(found.indices()[0]).shape[:3] == found.shape
                assert min(found.spacing) > 0
            except ValueError as error:
                assert path.name in str(error)
                refused += 1
    assert refused > 50


def test_declared_sizes_are_refused_before_reading(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(999)))
    (tmp_path / "a.nrrd").write_text("NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9999 9999 9999\nencoding: gzip\n\n")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (9999,) * 3, "u1", chunks=(64,) * 3)
    for name in ("a.nii.gz", "a.nrrd", "a.h5"):
        with pytest.raises(ValueError, match="past the limit"):
            volumes(tmp_path / name).read()
    assert volumes(tmp_path / "a.h5").read((), (slice(9),) * 3).shape == (9, 9, 9, 1)


def test_uneven_frames_and_angles_are_stacks_but_not_volumes(tmp_path):
    groups = [Dataset() for _ in VOXELS]
    for group, depth in zip(groups, (0, 1, 2, 4, 5, 6), strict=True):
        group.PlanePositionSequence = [Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, depth]
    save_dicom(tmp_path / "a.dcm", VOXELS, PerFrameFunctionalGroupsSequence=groups)
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, metadata={"axes": "AYX"})
    for name, reason in (("a.dcm", "unevenly spaced"), ("a.tif", "angles")):
        assert np.array_equal(mfseg.read_image(tmp_path / name), VOXELS)
        with pytest.raises(NoVolume, match=reason):
            volumes(tmp_path / name)
