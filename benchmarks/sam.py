"""Segment Anything on the paper's scenes, prompted as in the paper: two random pixels from each true region.

python benchmarks/sam.py [--count 20]

It needs torch and transformers, which nothing else here does, and downloads facebook/sam-vit-base.
"""

from __future__ import annotations

import argparse

import numpy as np
import torch
from common import paper_scene, print_table, spread
from PIL import Image
from transformers import SamModel

import mfseg
from mfseg._jit import Array

SIDE = 1024  # of SAM's input
MEAN, DEVIATION = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])


def sam_labels(model: SamModel, image: Array, truth: Array, seed: int) -> Array:
    """Each region is prompted with its own pixels, and against the others'. The highest logit wins."""
    rng, count = np.random.default_rng(seed), int(truth.max())
    points = np.vstack([rng.choice(np.argwhere(truth == label), 2, replace=False) for label in range(1, count + 1)])
    grey = Image.fromarray(np.interp(image, (image.min(), image.max()), (0, 1)).astype(np.float32))
    pixels = (np.array(grey.resize((SIDE, SIDE), Image.Resampling.BILINEAR))[..., None] - MEAN) / DEVIATION
    with torch.inference_mode():
        found = model(
            pixel_values=torch.tensor(pixels.transpose(2, 0, 1)[None], dtype=torch.float32),
            input_points=torch.tensor(np.tile(points[:, ::-1] * SIDE / len(image), (1, count, 1, 1))).float(),
            input_labels=torch.tensor(np.eye(count, dtype=int).repeat(2, axis=1)[None]),
            multimask_output=False,
        )
        logits = torch.nn.functional.interpolate(found.pred_masks[0], truth.shape, mode="bilinear")
    return np.asarray(logits[:, 0].argmax(dim=0) + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=20, help="realisations of each experiment")
    count, sam, rows = parser.parse_args().count, SamModel.from_pretrained("facebook/sam-vit-base"), []
    for experiment in ("k2", "k3"):
        scenes = [paper_scene(experiment, seed) for seed in range(count)]
        scores = [mfseg.score(sam_labels(sam, *scene, seed), scene[1]) for seed, scene in enumerate(scenes)]
        dice = " / ".join(map(spread, np.transpose([score.dice for score in scores])))
        rows.append([experiment, dice, spread([100 * score.error for score in scores], 1)])
    print_table("SAM", ["Scene", "Dice of each class", "Error, %"], rows)
