"""Find the directions in which the network's tokens tell their position, and write features/positions.npy.

python scripts/dev.py python scripts/fit_positions.py

In the mean of many images' centred token maps, content cancels and position stays. The directions are the leading
singular vectors of that mean, for each block of the network. Saved classes depend on them: if they change, raise
`Network.version`.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from specimens import specimen

from mfseg._jit import Array
from mfseg.features import network, weights
from mfseg.features.transformer import PATCH, compute_tokens

N_IMAGES = 40
N_DIRECTIONS = 8  # for each block


def compute_centred_tokens(seed: int) -> Array:
    """Return the (patches, blocks, width) tokens of one generated specimen, less their mean over the patches."""
    image, _ = specimen(seed)
    side = PATCH * network.PATCHES_ACROSS
    picture = Image.fromarray(image).convert("RGB").resize((side, side))
    is_present = np.ones((network.PATCHES_ACROSS, network.PATCHES_ACROSS), bool)
    tokens = compute_tokens(weights.load(), np.asarray(picture, np.float32) / 255, is_present)
    return np.asarray(tokens - tokens.mean(axis=0))


def main() -> None:
    token_maps = [compute_centred_tokens(seed) for seed in range(N_IMAGES)]
    mean_by_block = np.mean(token_maps, axis=0).swapaxes(0, 1)
    _, strengths, directions = np.linalg.svd(mean_by_block, full_matrices=False)

    position_variances = np.square(strengths[:, :N_DIRECTIONS]).sum(axis=1)
    total_variances = np.square(token_maps).sum(axis=(1, 3)).mean(axis=0)
    print("Share of each block's variance:", position_variances / total_variances)
    np.save(Path(network.__file__).with_name("positions.npy"), directions[:, :N_DIRECTIONS].astype(np.float32))


if __name__ == "__main__":
    main()
