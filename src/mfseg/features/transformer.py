"""The forward pass of DINOv2-small with registers, in NumPy. scripts/check_network.py compares it with transformers.

The network is a vision transformer: see Darcet, Oquab, Mairal and Bojanowski, "Vision transformers need registers",
ICLR 2024. Its weights keep the names that they have in the published file. *Tokens* are (n, WIDTH) arrays, with one
row for the summary, four for the registers, and then one for each patch.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, serial_blas

PATCH = 14  # pixels a side
WIDTH = 384  # values in a token
TAPPED = (3, 6, 9, 12)  # the blocks whose tokens are features
_N_HEADS = 6
_CHUNK = 272  # tokens in one product; it is fixed, so that sums do not depend on the number of threads

# Of red, green and blue, in the images that the network was trained on.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)

Weights = dict[str, Array]


def compute_tokens(weights: Weights, rgb: Array, present: Array) -> Array:
    """Return the (n, len(TAPPED), WIDTH) tokens of the n patches that are `present`. The others are never looked at.

    `present` is (h, w). `rgb` is (14 h, 14 w, 3) float32, from 0 to 1.
    """
    n_patches = np.count_nonzero(present)
    tapped = []
    with serial_blas():
        tokens = _embed_patches(weights, rgb, present)
        for block in range(TAPPED[-1]):
            tokens = _apply_block(weights, f"encoder.layer.{block}", tokens)
            if block + 1 in TAPPED:
                tapped.append(_apply_layer_norm(weights, "layernorm", tokens[-n_patches:]))
    return np.stack(tapped, axis=1)


def _embed_patches(weights: Weights, rgb: Array, present: Array) -> Array:
    """Return the first tokens. That of a patch is a projection of its pixels, plus a code of its position."""
    from PIL import Image

    height, width = present.shape
    standard = (rgb - _MEAN) / _DEVIATION
    patches = standard.reshape(height, PATCH, width, PATCH, 3).transpose(0, 2, 4, 1, 3)[present]
    patch_tokens = _apply_linear(weights, "embeddings.patch_embeddings.projection", patches.reshape(len(patches), -1))

    # The codes were learnt on a square grid, and are resized to this one.
    codes = weights["embeddings.position_embeddings"][0]
    side = round(np.sqrt(len(codes) - 1))
    planes = np.ascontiguousarray(codes[1:].T).reshape(WIDTH, side, side)
    resized = np.array([Image.fromarray(plane).resize((width, height), Image.Resampling.BICUBIC) for plane in planes])
    patch_tokens += resized[:, present].T

    summary = weights["embeddings.cls_token"][0] + codes[0]
    registers = weights["embeddings.register_tokens"][0]
    return np.vstack([summary, registers, patch_tokens])


def _apply_block(weights: Weights, name: str, tokens: Array) -> Array:
    """Return the tokens x after one block: x += λ1 attention(norm(x)), and then x += λ2 perceptron(norm(x))."""
    normalised = _apply_layer_norm(weights, f"{name}.norm1", tokens)

    def project_for_heads(role: str) -> Array:
        projected = _apply_linear(weights, f"{name}.attention.attention.{role}", normalised)
        return np.ascontiguousarray(projected.reshape(len(tokens), _N_HEADS, -1).swapaxes(0, 1))

    queries, keys, values = parallel_map(project_for_heads, ("query", "key", "value"))
    queries *= np.float32(queries.shape[-1] ** -0.5)

    def update_chunk(first: int) -> Array:
        rows = slice(first, first + _CHUNK)
        heads = [_attend(queries[head, rows], keys[head], values[head]) for head in range(_N_HEADS)]
        attended = _apply_linear(weights, f"{name}.attention.output.dense", np.hstack(heads))
        chunk: Array = tokens[rows] + weights[f"{name}.layer_scale1.lambda1"] * attended

        hidden = _apply_layer_norm(weights, f"{name}.norm2", chunk)
        hidden = _apply_gelu(_apply_linear(weights, f"{name}.mlp.fc1", hidden))
        chunk += weights[f"{name}.layer_scale2.lambda1"] * _apply_linear(weights, f"{name}.mlp.fc2", hidden)
        return chunk

    return np.vstack(parallel_map(update_chunk, range(0, len(tokens), _CHUNK)))


def _attend(queries: Array, keys: Array, values: Array) -> Array:
    """Return softmax(Q Kᵀ) V for one head."""
    scores = queries @ keys.T
    scores -= scores.max(axis=1, keepdims=True)
    np.maximum(scores, -50, out=scores)  # denormal numbers are very slow
    np.exp(scores, out=scores)
    return np.asarray(scores @ values / scores.sum(axis=1, keepdims=True))


def _apply_linear(weights: Weights, name: str, inputs: Array) -> Array:
    matrix = weights[f"{name}.weight"]
    return np.asarray(inputs @ matrix.reshape(len(matrix), -1).T + weights[f"{name}.bias"])


def _apply_layer_norm(weights: Weights, name: str, tokens: Array) -> Array:
    standard = tokens - tokens.mean(axis=1, keepdims=True)
    standard /= np.sqrt(np.square(standard).mean(axis=1, keepdims=True) + np.float32(1e-6))
    return np.asarray(standard * weights[f"{name}.weight"] + weights[f"{name}.bias"])


def _apply_gelu(x: Array) -> Array:
    """Return x Φ(x) to within 0.00003, where Φ is the normal distribution function. SciPy's Φ is twice as slow."""
    square = np.minimum(x * x, 49)
    polynomial = x * (0.7975079 + square * (0.03700565 - 0.00035152 * square))
    return np.asarray(0.5 * x * (1 + np.tanh(polynomial)))
