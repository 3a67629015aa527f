"""One meaning for a set of masks, and which mask is whose."""

import json

import numpy as np
import pytest
from helpers import annotations, square_roi
from PIL import Image
from roifile import roiwrite

from mfseg.io.masks.meaning import MaskOptions, decide_meaning, decide_scribble_meaning
from mfseg.io.masks.pairing import pair_masks
from mfseg.io.masks.stored import StoredMask, read_stored
from mfseg.io.source import Source

OVER = Source.of_array(np.zeros((20, 400)), None)


def tiles(*values):
    """Touching squares of 4×4 pixels along the top edge."""
    row = np.repeat(np.array(values), 4, axis=0)
    pixels = np.zeros((*OVER.shape, *row.shape[1:]), np.uint8 if row.max() < 256 else np.uint16)
    pixels[:4, : len(row)] = row
    return pixels


def read_set(masks, decide=decide_meaning, *more, **options):
    """Return the meaning, and each mask under it. Masks are arrays or files."""
    stored = [StoredMask.of_array(m, "a") if isinstance(m, np.ndarray) else read_stored(m, OVER) for m in masks]
    meaning = decide(stored, MaskOptions(**options), *more)
    return meaning, [meaning.apply(mask) for mask in stored]


def classes_of(masks, n_tiles):
    return [mask.classes[0, : 4 * n_tiles : 4].tolist() for mask in masks]


def count_objects(mask):
    return len(np.unique(mask.objects[mask.objects > 0]))


def test_few_objects_are_objects_beside_a_mask_with_many():
    meaning, masks = read_set([tiles(*range(1, 31)), tiles(*range(1, 10)), tiles(1, 2), tiles(0)])
    assert (list(meaning.names), meaning.zero) == ([1], "background")
    assert list(map(count_objects, masks[:3])) == [30, 9, 2]


def test_a_few_numbered_pieces_are_asked_about():
    cells = tiles(*range(1, 10))
    with pytest.raises(ValueError, match="--instances"):
        read_set([cells])
    assert [len(read_set([cells], instances=way)[0].names) for way in (True, False)] == [1, 9]
    assert len(read_set([cells, tiles(1, 2, 3, 1, 2, 3)])[0].names) == 9
    assert len(read_set([cells], decide_scribble_meaning)[0].names) == 9


def test_grains_without_a_0_and_objects_in_colours_or_in_time_are_objects(tmp_path):
    grains = np.kron(np.arange(1, 101).reshape(5, 20), np.ones((4, 20), int))
    colours = np.random.default_rng(0).integers(1, 256, (101, 3), np.uint8)
    Image.fromarray(colours[grains]).save(tmp_path / "a.png")
    movie = np.stack([np.roll(grains, 60 * frame, axis=1) for frame in range(3)])
    for mask in (grains, tmp_path / "a.png", movie):
        assert count_objects(read_set([mask])[1][0]) == 100


def test_a_deep_picture_is_not_taken_for_objects():
    with pytest.raises(ValueError, match="picture"):
        read_set([np.random.default_rng(0).integers(0, 2**16, (64, 64))])


@pytest.mark.parametrize(
    ("files", "ignore", "expected"),
    [
        ([(0, 1, 255)], "auto", [[0, 1, -1]]),
        ([(0, 128, 255)], "auto", [[0, 128, 255]]),
        ([(0, 1, 255)], "none", [[0, 1, 255]]),
        ([(0, 1, 99)], "99", [[0, 1, -1]]),
        ([(0, 1, 2), (0, 0, 255)], "auto", [[0, 1, 2], [0, 0, -1]]),
        ([(0, 1, 1), (0, 0, 255)], "auto", [[0, 1, 1], [0, 0, 1]]),
    ],
)
def test_void_is_the_same_in_every_mask(files, ignore, expected):
    assert classes_of(read_set([tiles(*values) for values in files], ignore=ignore)[1], 3) == expected


def test_scribbles_are_renumbered_alike_in_every_file():
    files = [tiles(100, 200, 0), tiles(200, 0, 0)]
    assert classes_of(read_set(files, decide_scribble_meaning)[1], 3) == [[1, 2, 0], [2, 0, 0]]
    with_zero = read_set(files, decide_scribble_meaning, unlabelled="background")[1]
    assert classes_of(with_zero, 3) == [[2, 3, 1], [3, 1, 1]]
    with pytest.raises(ValueError, match="3 classes"):
        read_set([*files, tiles(50)], decide_scribble_meaning, 2)


@pytest.mark.parametrize("mode", ["RGB", "P"])
def test_a_colour_is_one_class_though_a_file_lacks_another(tmp_path, mode):
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    for path, paints in zip(paths, ([(0, 200, 0), (255, 0, 0)], [(250, 3, 0), (0, 0, 0)]), strict=True):
        Image.fromarray(tiles(*paints)).convert(mode, palette=Image.Palette.ADAPTIVE).save(path)
    meaning, masks = read_set(paths)
    assert classes_of(masks, 2) == [[1, 2], [2, 0]]
    assert meaning.colours[1] == "#00c800"


def test_a_named_class_is_the_same_in_every_file_and_format(tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps(annotations(("Stroma", 0), ("Tumor", 4))))
    (tmp_path / "b.geojson").write_text(json.dumps(annotations(("Tumor", 0), ("Tumor", 4))))
    roiwrite(tmp_path / "c.zip", [square_roi("tumor", 0), square_roi("tumor-1", 4)])
    meaning, masks = read_set(sorted(tmp_path.iterdir()))
    assert classes_of(masks, 2) == [[1, 2], [2, 2], [2, 2]]
    assert (meaning.names, meaning.colours[2]) == ({1: "Stroma", 2: "Tumor"}, "#c80005")
    assert list(map(count_objects, masks)) == [2, 2, 2]


def test_imagejs_groups_are_classes_whatever_their_names(tmp_path):
    roiwrite(tmp_path / "a.zip", [square_roi("cell", 0, group=3), square_roi("cell-1", 4, group=1)])
    assert classes_of(read_set([tmp_path / "a.zip"])[1], 2) == [[3, 1]]


def test_labelmes_exported_masks_go_by_their_names(tmp_path):
    for folder, names in (("a_json", ["pore", "crack"]), ("b_json", ["pore"])):
        (tmp_path / folder).mkdir()
        Image.fromarray(tiles(1, len(names))).save(tmp_path / folder / "label.png")
        line_end = " \r\n" if folder == "b_json" else "\n"  # as an editor may leave it
        (tmp_path / folder / "label_names.txt").write_text(line_end.join(["_background_", *reversed(names), ""]))
    meaning, masks = read_set(sorted(tmp_path.glob("*/label.png")))
    assert [[meaning.names[number] for number in row] for row in classes_of(masks, 2)] == [
        ["crack", "pore"],
        ["pore"] * 2,
    ]


def test_a_name_is_one_class_however_its_accents_are_stored(tmp_path):
    for folder, name in (("a_json", "tum\u00f6r"), ("b_json", "tumo\u0308r")):
        (tmp_path / folder).mkdir()
        Image.fromarray(tiles(1, 1)).save(tmp_path / folder / "label.png")
        (tmp_path / folder / "label_names.txt").write_text(f"_background_\n{name}", encoding="utf-8")
    meaning, _ = read_set(sorted(tmp_path.glob("*/label.png")))
    assert meaning.names == {1: "tum\u00f6r"}


def pair(tmp_path, images, masks, folder="masks"):
    for path in [*(tmp_path / "images" / name for name in images), *(tmp_path / folder / name for name in masks)]:
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_text('{"shapes": []}' if "drawn" in path.name else "{}")
    pairing = pair_masks(tmp_path / "images", tmp_path / folder)
    names = {
        image.name: [mask.relative_to(tmp_path / folder).as_posix() for mask in masks]
        for image, masks in pairing.masks.items()
    }
    return names, [mask.name for mask in pairing.unused]


def test_masks_are_paired_as_their_tools_name_them(tmp_path):
    expected = {
        "a.ome_labels.tif": ["A.png"],
        "b.tif": ["b.ome.tif"],
        "1.2.3.tif": ["1.2.3.png"],
        "1.2.4.tif": ["1.2.4.dcm"],
        "c.png.tif": ["c.png"],
        "c.tif.tif": ["c.tif"],
        "d.tif": ["d.bmp", "d.png"],
        "e_cp_masks.png": ["e_gt.png"],
        "f.tif": ["f_RoiSet.zip"],
        "g.tif": ["Mask of g.tif"],
        "h.czi": ["h.czi - Scene #1.geojson"],
        "i.svs": ["i.svs-labels.png"],
        "j.jpg": ["j_json/label.png"],
        "k.nii.gz": ["k_seg.nii.gz"],
        "well1.tif": ["well1_Nuclei.tiff"],
        "well10.tif": ["well10Nuclei.tiff"],
        "well2.tif": [],
    }
    strays = ["well20_Nuclei.tiff", "well2b.tif"]
    masks = [name for names in expected.values() for name in names]
    assert pair(tmp_path, expected, [*masks, *strays, "k.json"]) == (expected, strays)


def test_masks_may_lie_beside_their_images(tmp_path):
    saved = ["a_cp_masks.png", "a_rois.zip", "a_seg.npy", "a_cp_output.png", "drawn.json"]
    expected = {"a.tif": ["a_cp_masks.png"], "drawn.jpg": ["drawn.json"]}
    assert pair(tmp_path, expected, saved, "images")[0] == expected
