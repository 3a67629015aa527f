from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster
from helpers import QUICK, weave

import mfseg
from mfseg.io.masks import regions as masks

IMAGE = weave()[0]


def test_workers_in_another_folder_and_a_failing_tile(tmp_path, monkeypatch):
    options = {"classes": mfseg.segment(IMAGE, **QUICK).classes, "tile_size": 64, **QUICK}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        monkeypatch.chdir(tmp_path)
        array = zarr.create_array("a.zarr", data=IMAGE, chunks=(64, 64))
        local = mfseg.segment_tiled(array, "local.zarr", **options).labels[:]
        options["scheduler"] = cluster.scheduler_address
        assert np.array_equal(mfseg.segment_tiled(array, "remote.zarr", **options).labels[:], local)
        with pytest.raises(ValueError, match=r"cannot see a\.zarr"):
            mfseg.segment_tiled(da.from_zarr(array) + 1, "new/out.zarr", **options)
        with pytest.raises(ValueError, match="replace the input"):
            mfseg.segment_tiled(da.from_zarr("a.zarr"), "a.zarr", overwrite=True, **options)
        Path("a.zarr/c/1/1").write_bytes(b"damaged")
        with pytest.raises(ValueError, match="damaged"):
            mfseg.segment_tiled("a.zarr", "new/out.zarr", **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "local.zarr", "remote.zarr"]


def test_a_store_has_time_first_and_a_large_mask_is_read_in_windows(tmp_path, monkeypatch):
    stack = np.broadcast_to(IMAGE[:64, :80], (2, 3, 64, 80))
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, photometric="minisblack", metadata={"axes": "ZTYX"})
    inside = np.zeros(stack.shape, np.uint8)
    inside[0, 2, :, 10:] = 7
    np.save(tmp_path / "mask.npy", inside)
    monkeypatch.setattr(masks, "MAX_PIXELS", 100)
    mask = masks.read_region(tmp_path / "mask.npy")
    assert isinstance(mask, masks.LargeRegion)
    result = mfseg.segment_tiled(tmp_path / "a.ome.tif", tmp_path / "out.zarr", mask=mask, **QUICK)
    assert np.array_equal(result.labels[:] > 0, inside.swapaxes(0, 1) > 0)
    assert list(result.estimates) == [(2, 0)]
