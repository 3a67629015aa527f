"""Find the directions in which the network's tokens tell their position, and write features/positions.npy.

In the mean of many images' centred token maps, content cancels and position stays. Saved classes depend on the
result: if it changes, raise `Network.version`.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from specimens import specimen

from mfseg.features import network, weights
from mfseg.features.transformer import PATCH, compute_tokens

N_IMAGES, N_DIRECTIONS = 40, 8


def main() -> None:
    present, maps = np.ones((network.PATCHES_ACROSS,) * 2, bool), []
    for seed in range(N_IMAGES):
        image = Image.fromarray(specimen(seed)[0]).convert("RGB").resize((PATCH * network.PATCHES_ACROSS,) * 2)
        tokens = compute_tokens(weights.load(), np.asarray(image, np.float32) / 255, present)
        maps.append(tokens - tokens.mean(axis=0))
    _, strengths, directions = np.linalg.svd(np.mean(maps, axis=0).swapaxes(0, 1), full_matrices=False)
    variances = np.square(maps).sum(axis=(1, 3)).mean(axis=0)
    print("Share of each block's variance:", np.square(strengths[:, :N_DIRECTIONS]).sum(axis=1) / variances)
    np.save(Path(network.__file__).with_name("positions.npy"), directions[:, :N_DIRECTIONS].astype(np.float32))


if __name__ == "__main__":
    main()
