import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from helpers import QUICK, blobs, error, weave

import mfseg
from mfseg.api import samples
from mfseg.api.images import Image
from mfseg.api.tiling import plan_tiles
from mfseg.baselines.scenes import make_ball_layout, make_disc_layout

IMAGE, TRUTH = weave(make_disc_layout((500, 650), [(0.45, 0.4, 0.3), (0.7, 0.8, 0.18)]))


def test_planes_share_their_classes():
    truths = np.stack([make_disc_layout((128, 128), [(0.5, 0.5, radius)]) for radius in (0.2, 0.45, 0, 2, 0.3)])
    stack = np.stack([weave(truth, seed)[0] for seed, truth in enumerate(truths)]).astype(float)
    stack[4] = np.nan
    result = mfseg.segment_stack(da.from_array(stack), **QUICK)
    assert error(result.labels[:4], truths[:4]) < 0.02  # one matching for all, though two planes have one class
    assert not result.labels[4].any()
    assert list(result.estimates) == [(0,), (1,), (2,), (3,)]


def test_a_movie_that_bleaches_is_divided_by_texture_and_not_by_time():
    truths = np.stack([blobs((128, 128), 14, seed) for seed in range(5)])
    movie = np.stack([weave(truth, seed)[0] * 0.6**seed + 400 * 0.8**seed for seed, truth in enumerate(truths)])
    assert error(mfseg.segment_stack(movie, **QUICK).labels, truths) < 0.15


def test_tiles_agree_with_the_whole_image(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "_BUDGET", 4 * 256 * 256)
    tiled = mfseg.segment_tiled(IMAGE, tmp_path / "a.zarr", 3, tile_size=128, **QUICK)
    assert error(tiled.labels[:], mfseg.segment(IMAGE, 3, **QUICK).labels) < 0.01
    assert np.array_equal(tiled.estimates[()].area, np.bincount(tiled.labels[:].ravel())[1:])
    assert np.array_equal(mfseg.read_image(tmp_path / "a.zarr"), tiled.labels[:])


def test_tiles_leave_no_seam(tmp_path):
    image = weave(blobs((256, 512), 12))[0]
    whole = mfseg.segment(image, model="orientation", **QUICK)
    tiled = mfseg.segment_tiled(image, tmp_path / "a.zarr", classes=whole.classes, tile_size=128, **QUICK)
    expected = mfseg.segment(image, classes=whole.classes, **QUICK).labels
    is_beside_seam = (np.arange(512) + 4) % 128 < 8
    is_beside_seam[:4] = is_beside_seam[-4:] = False
    assert (tiled.labels[:] != expected)[:, is_beside_seam].mean() < 0.01


def test_tiles_of_a_masked_colour_stack(tmp_path):
    mask = np.indices(TRUTH.shape)[1] > 300
    stack = np.stack([[IMAGE, IMAGE // 2], [IMAGE[::-1], IMAGE[::-1] // 2]])
    labels = mfseg.segment_tiled(
        stack, tmp_path / "a.zarr", 3, mask=mask, channel_axis=1, tile_size=256, **QUICK
    ).labels[:]
    assert np.array_equal(labels > 0, [mask, mask])
    assert error(labels, np.stack([TRUTH, TRUTH[::-1]]) * mask) < 0.03


def test_a_cluster_gives_the_local_result(tmp_path):
    tifffile.imwrite(path := tmp_path / "image.tif", IMAGE)

    def labels(image, name, **options):
        return mfseg.segment_tiled(image, tmp_path / f"{name}.zarr", 3, tile_size=256, **options, **QUICK).labels[:]

    local = labels(path, "local")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert np.array_equal(labels(path, "address", scheduler=cluster.scheduler_address), local)
        with Client(cluster) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
            assert sum(done.values()) == 6
            assert np.array_equal(labels(da.from_array(IMAGE, 200), "client"), local)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 12


def test_only_a_zarr_store_is_ever_replaced(tmp_path):
    (folder := tmp_path / "mine.zarr").mkdir()
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="will not be replaced"):
        mfseg.segment_tiled(IMAGE, folder, overwrite=True)
    small = IMAGE[:128, :128]
    mfseg.segment_tiled(small, store := tmp_path / "a.zarr", **QUICK)
    with pytest.raises(ValueError, match="already exists"):
        mfseg.segment_tiled(small, store)
    with pytest.raises(ValueError, match="replace the input"):
        mfseg.segment_tiled(store, store, overwrite=True)
    assert mfseg.segment_tiled(small[:64], store, overwrite=True, **QUICK).labels.shape == (64, 128)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "mine.zarr"]


def test_taught_classes_read_every_tile_alike(tmp_path):
    truth = np.where(np.indices((256, 512))[1] < 256, 1, 2).astype(np.uint8)
    image = np.random.default_rng(0).normal(100.0 + 20 * truth, 10)
    classes = mfseg.teach([(image, truth * (np.indices(truth.shape)[0] % 64 == 32))])
    dim = 0.6 * image  # alone, a tile of either class could pass for the other
    tiled = mfseg.segment_tiled(dim, tmp_path / "a.zarr", classes=classes, tile_size=128, **QUICK)
    assert (tiled.labels[:] == truth).mean() > 0.98


@pytest.mark.parametrize("shape", [(72, 130, 130), (20, 200, 135), (130, 131), (520, 129)])
def test_every_tile_has_room_for_the_coarsest_scale(shape):
    settings = mfseg.Settings(scales=(2, 4))
    image = Image.of_array(np.zeros(shape, np.uint8), None, (1, 1, 1) if len(shape) == 3 else None)
    tiles = plan_tiles(image.parts, settings, None, 64)
    windows = [tiles.window(core) for core in tiles.cores()]
    assert min(span.stop - span.start for window in windows for span in window[-2:]) >= 128
    assert all(span.start % step == 0 for window in windows for span, step in zip(window, tiles.steps, strict=True))


def test_tiles_of_a_volume_agree_with_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "_VOLUME_BUDGET", 2 * 64**3)
    truth = make_ball_layout((72, 130, 130), 0.3)
    volume = np.random.default_rng(0).standard_normal(truth.shape, np.float32) * truth
    inside = np.broadcast_to(np.arange(130) > 5, truth.shape)
    common = {"spacing": (1, 1, 1), "mask": inside, "n_iter": 8, "burn_in": 2}
    tiled = mfseg.segment_tiled(da.from_array(volume, 50), tmp_path / "v.zarr", tile_size=64, **common)
    whole = mfseg.segment(volume, classes=tiled.classes, **common)
    assert np.mean(tiled.labels[:] == whole.labels) > 0.995
    assert mfseg.score(tiled.labels[:], truth * inside).error < 0.03
    np.testing.assert_array_equal(tiled.labels[:] > 0, inside)

    np.save(tmp_path / "v.npy", volume[:32, :70])
    options = {**common, "classes": tiled.classes, "tile_size": 64, "mask": inside[:32, :70]}
    local = mfseg.segment_tiled(tmp_path / "v.npy", tmp_path / "local.zarr", **options)
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as cluster:
        options["scheduler"] = cluster.scheduler_address
        remote = mfseg.segment_tiled(tmp_path / "v.npy", tmp_path / "remote.zarr", **options)
    np.testing.assert_array_equal(remote.labels[:], local.labels[:])
