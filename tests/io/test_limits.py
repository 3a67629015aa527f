"""Sizes that a small file can declare, and seeded damage to what our own parsers read."""

import copy
import csv
import json
import os
import time
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr

import mfseg
from mfseg.image.geometry import Axis, Geometry
from mfseg.io.atomic import write_atomically
from mfseg.io.documents.tables import write_table
from mfseg.io.documents.versions import make_stamp, read_document, write_document
from mfseg.io.formats.geotags import TAG_TYPES
from mfseg.io.images import open_image
from mfseg.io.masks.reading import read_labels
from mfseg.io.outputs import make_record, write_image

PIXELS = np.ones((20, 30), np.uint8)
ODD_VALUES = [None, -1, 0, 1e308, 10**400, float("nan"), "", "x", [], [[]], [0], [1, "a"], {}, {"a": 1}, True]


def tiled(path):
    mfseg.segment_tiled(path, path.with_name("out.zarr"))


@pytest.mark.parametrize(
    ("shape", "chunks", "use", "message"),
    [
        ((10**6, 64, 64), (1, 64, 64), open_image, "1,000,000 channels"),
        ((10**6, 1, 64, 64), (1, 1, 64, 64), open_image, "1,000,000 planes"),
        ((4000, 2048, 2048), (1, 2048, 2048), tiled, "pixels × channels"),
        ((10**8, 10**8), (1024, 1024), tiled, "tiles, past the limit"),
        ((40_000, 40_000), (4000, 4000), read_labels, "A mask is read whole"),
        ((10**5, 10**5), (10**5, 10**5), open_image, "one chunk"),
        ((4096, 4096), (1, 1), open_image, "chunks of under"),
    ],
)
def test_declared_sizes_are_refused_before_allocating(tmp_path, shape, chunks, use, message):
    names = list("tcyx"[-len(shape) :])
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=chunks, dtype="u1", dimension_names=names)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            use(tmp_path / "a.zarr")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_json_size_and_depth(tmp_path):
    for depth in (40, 100_000):
        (path := tmp_path / "s.json").write_text('{"scales": ' + "[" * depth + "]" * depth + "}")
        with pytest.raises(ValueError, match="32 levels"):
            mfseg.load_settings(path)
    os.truncate(path, 2**26 + 1)
    with pytest.raises(ValueError, match="bytes of JSON"):
        mfseg.load_settings(path)


def test_a_list_of_numbers_takes_one_line(tmp_path):
    body = {"flat": list(range(10_000)), "nested": [[0.5, 1], [2, 3]], "empty": {}}
    write_document(path := tmp_path / "c.json", {**make_stamp("classes"), **body}, False)
    assert len(path.read_text().splitlines()) == 10
    assert read_document(path, "classes", list(body)) == body


def damaged(document, rng):
    node = document = copy.deepcopy(document)
    while True:
        key = list(node)[rng.integers(len(node))] if isinstance(node, dict) else rng.integers(len(node))
        if not (isinstance(node[key], dict | list) and node[key]) or rng.random() < 0.15:
            node[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
            return document
        node = node[key]


@pytest.mark.parametrize("parser", ["ome", "mfseg", "settings", "world file", "geotags"])
def test_fuzzed_input_is_read_or_refused_plainly(tmp_path, parser):
    rng, deadline, tries = np.random.default_rng(0), time.monotonic() + 1, 0
    geometry = Geometry().after(Axis("t", "time", 2, "s", 5))
    write_image(store := tmp_path / "a.zarr", np.stack([PIXELS] * 2), geometry, make_record(None, geometry), False)
    group = json.loads((store / "zarr.json").read_text())
    tifffile.imwrite(tiff := tmp_path / "a.tif", PIXELS)
    while tries < 20 or (tries < 300 and time.monotonic() < deadline):
        tries += 1
        try:
            if parser == "settings":
                settings = {**make_stamp("settings"), "scales": [1, 3], "seed": 1, "model": "auto", "smoothness": 1.0}
                (tmp_path / "s.json").write_text(json.dumps(damaged(settings, rng)))
                assert mfseg.load_settings(tmp_path / "s.json").n_classes == 2
                continue
            if parser == "world file":
                words = rng.choice(["1", "-2,5", "0", "1e300", "inf", "é", "3.", ""], 6, p=[0.65] + [0.05] * 7)
                (tmp_path / "a.tfw").write_text("\n".join(words), "utf-8")
            elif parser == "geotags":
                codes = [code for code, kind in TAG_TYPES.items() if kind != "s" and rng.random() < 0.6]
                values = [rng.choice([0, 1, 2, 1024, 3072], rng.choice([1, 3, 6, 16])).tolist() for _ in codes]
                tags = [(code, TAG_TYPES[code], len(one), one) for code, one in zip(codes, values, strict=True)]
                tifffile.imwrite(tiff, PIXELS, extratags=tags)
            else:
                attributes = {parser: damaged(group["attributes"][parser], rng)}
                (store / "zarr.json").write_text(json.dumps({**group, "attributes": attributes}))
            found = open_image(store if parser in group["attributes"] else tiff).geometry
        except ValueError as error:
            assert any(name in str(error) for name in ("a.zarr", "a.tif", "a.tfw", "s.json"))
            continue
        assert np.isfinite(found.affine).all()
        assert 0 < np.prod(found.pixel_size or 1) < np.inf


def test_a_refused_rename_keeps_the_old_store(tmp_path, monkeypatch):
    zarr.create_array(path := tmp_path / "a.zarr", data=PIXELS)
    rename = os.replace

    def refuse_the_new_store(source, target):
        if str(source).endswith(".partial"):
            raise PermissionError(13, "Access is denied")
        rename(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_new_store)
    with pytest.raises(OSError, match=r"Cannot write .*a\.zarr: Access"), write_atomically(path, True) as partial:
        zarr.create_array(partial, data=2 * PIXELS)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    assert np.array_equal(mfseg.read_image(path), PIXELS)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_the_separator(tmp_path, separator):
    names = ["a;=1+1", 'b;"@c', "d\n=1", "e\t+1", " =1", "\x1b[31m"]
    write_table(tmp_path / "t.csv", [{"n": 1, "file": name} for name in names], None, False)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@")) or "\x1b" in cell] == []
