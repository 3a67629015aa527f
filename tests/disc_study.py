"""A small folder of images whose right answers are known: four bright discs on a dark ground in each."""

import numpy as np
import tifffile

import mfseg

RADII = {"a_1.tif": 11, "a_2.tif": 12, "a_10.tif": 13, "b_1.tif": 17, "b_2.tif": 18, "b_3.tif": 20}
PIXEL_SIZE = 0.5  # µm
BRIEF = {"n_iter": 8, "burn_in": 2}


def discs(radius):
    rows, columns = np.indices((128, 128)) % 64 - 31.5
    return (1 + (np.hypot(rows, columns) < radius)).astype(np.uint8)


def draw_discs(radius, seed=None):
    return np.random.default_rng(radius if seed is None else seed).normal(80 * discs(radius), 8).astype(np.uint8)


def save_image(path, image, pixel_size=PIXEL_SIZE, unit="um"):
    path.parent.mkdir(parents=True, exist_ok=True)
    resolution = (1 / pixel_size, 1 / pixel_size)
    tifffile.imwrite(path, image, imagej=True, resolution=resolution, metadata={"unit": unit})


def save_images(folder):
    for name, radius in RADII.items():
        save_image(folder / name, draw_discs(radius))
    return folder


def disc_scribbles():
    scribbles = np.zeros((128, 128), np.uint8)
    scribbles[2:6, 5:120] = 1
    scribbles[60:68, 5:120] = 1
    scribbles[28:36, 26:38] = 2
    scribbles[92:100, 90:102] = 2
    return scribbles


def teach_discs():
    return mfseg.teach([(draw_discs(14), disc_scribbles())], features="texture").named(["ground", "disc"])
