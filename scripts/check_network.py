"""Compare the NumPy forward pass with transformers', in output and in time. Needs torch and transformers."""

import sys
import time

import numpy as np
import torch
from scipy import ndimage
from transformers import AutoModel

from mfseg.features import weights
from mfseg.features.transformer import PATCH, TAPPED, compute_tokens

TOLERANCE = 0.01  # of the tokens' spread over the image


def main() -> int:
    torch.set_num_threads(1)
    model, ours = AutoModel.from_pretrained(weights.REPOSITORY, revision=weights.REVISION).eval(), weights.load()
    worst = 0.0
    for shape in ((32, 32), (23, 45), (37, 37)):
        noise = np.random.default_rng(0).standard_normal((PATCH * shape[0], PATCH * shape[1], 3))
        rgb = 0.5 + ndimage.gaussian_filter(noise, (2, 2, 0)) + 5 * ndimage.gaussian_filter(noise, (20, 20, 0))
        rgb = rgb.clip(0, 1).astype(np.float32)
        pixels = torch.tensor((rgb - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225), dtype=torch.float32)
        start = time.process_time()
        with torch.no_grad():
            states = model(pixels.permute(2, 0, 1)[None], output_hidden_states=True).hidden_states
            expected = np.stack([model.layernorm(states[block])[0, -np.prod(shape) :].numpy() for block in TAPPED], 1)
        middle = time.process_time()
        found = compute_tokens(ours, rgb, np.ones(shape, bool))
        ratio = (time.process_time() - middle) / (middle - start)
        error = np.sqrt(np.square(found - expected).mean(axis=(0, 2)) / expected.var(axis=0).mean(axis=1)).max()
        print(
            f"{shape[0]}×{shape[1]} patches: relative error {error:.2%}, {ratio:.2f} × torch's {middle - start:.2f} s"
        )
        worst = max(worst, error)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
