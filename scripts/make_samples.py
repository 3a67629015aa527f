"""Regenerate `sample_data/`: python scripts/make_samples.py"""

from pathlib import Path

import tifffile

from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout, make_random_walk

FOLDER = Path(__file__).resolve().parents[1] / "sample_data"
SCENES = {"two_classes": (-0.02, -0.08), "three_classes": (-0.02, -0.08, -0.16)}

if __name__ == "__main__":
    for name, c2 in SCENES.items():
        truth = make_disc_layout((512, 512), PAPER_DISCS[len(c2)])
        image = make_random_walk(truth, c2, seed=0)
        levels = ((image - image.min()) / (image.max() - image.min()) * 65535).round().astype("uint16")
        tifffile.imwrite(FOLDER / f"{name}.tif", levels, compression="zlib")
        tifffile.imwrite(FOLDER / f"{name}_truth.tif", truth, compression="zlib")
