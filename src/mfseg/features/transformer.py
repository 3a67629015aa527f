"""The forward pass of DINOv2-small with registers, in NumPy. scripts/check_network.py compares it with transformers."""

from __future__ import annotations

from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, serial_blas

PATCH = 14  # pixels
WIDTH = 384
TAPPED = 3, 6, 9, 12  # the blocks whose tokens are features
_HEADS = 6
_ROWS = 272  # tokens in one product: fixed, so that sums do not depend on the number of threads
_MEAN, _DEVIATION = np.array([0.485, 0.456, 0.406], np.float32), np.array([0.229, 0.224, 0.225], np.float32)

Weights = dict[str, Array]


def compute_tokens(weights: Weights, rgb: Array, present: Array) -> Array:
    """(n, len(TAPPED), WIDTH) tokens of the (h, w) patches that are `present`; the others are never looked at.

    `rgb` is (14 h, 14 w, 3) float32, from 0 to 1.
    """
    with serial_blas():
        tokens, tapped = _embedded(weights, rgb, present), []
        for block in range(TAPPED[-1]):
            tokens = _block(weights, f"encoder.layer.{block}.", tokens)
            if block + 1 in TAPPED:
                tapped.append(_normalised(weights, "layernorm", tokens[-np.count_nonzero(present) :]))
    return np.stack(tapped, axis=1)


def _embedded(weights: Weights, rgb: Array, present: Array) -> Array:
    from PIL import Image

    height, width = present.shape
    patches = ((rgb - _MEAN) / _DEVIATION).reshape(height, PATCH, width, PATCH, 3).transpose(0, 2, 4, 1, 3)[present]
    tokens = _linear(weights, "embeddings.patch_embeddings.projection", patches.reshape(len(patches), -1))
    positions = weights["embeddings.position_embeddings"][0]
    side = round(np.sqrt(len(positions) - 1))
    planes = np.ascontiguousarray(positions[1:].T).reshape(WIDTH, side, side)
    resized = np.array([Image.fromarray(one).resize((width, height), Image.Resampling.BICUBIC) for one in planes])
    summary = weights["embeddings.cls_token"][0] + positions[0]
    return np.vstack([summary, weights["embeddings.register_tokens"][0], tokens + resized[:, present].T])


def _block(weights: Weights, prefix: str, tokens: Array) -> Array:
    spans = [slice(start, start + _ROWS) for start in range(0, len(tokens), _ROWS)]
    normalised = _normalised(weights, prefix + "norm1", tokens)
    names = [f"{prefix}attention.attention.{name}" for name in ("query", "key", "value")]
    queries, keys, values = (
        np.ascontiguousarray(part.reshape(len(tokens), _HEADS, -1).swapaxes(0, 1))
        for part in parallel_map(partial(_linear, weights, inputs=normalised), names)
    )
    queries *= np.float32(queries.shape[-1] ** -0.5)

    def finish(span: slice) -> Array:
        attended = np.hstack(list(map(_attention, queries[:, span], keys, values)))
        attended = _linear(weights, prefix + "attention.output.dense", attended)
        rows = tokens[span] + weights[prefix + "layer_scale1.lambda1"] * attended
        hidden = _gelu(_linear(weights, prefix + "mlp.fc1", _normalised(weights, prefix + "norm2", rows)))
        return np.asarray(
            rows + weights[prefix + "layer_scale2.lambda1"] * _linear(weights, prefix + "mlp.fc2", hidden)
        )

    return np.vstack(parallel_map(finish, spans))


def _attention(queries: Array, keys: Array, values: Array) -> Array:
    scores = queries @ keys.T
    scores -= scores.max(axis=1, keepdims=True)
    np.exp(np.maximum(scores, -50, out=scores), out=scores)  # denormal numbers are very slow
    return np.asarray(scores @ values / scores.sum(axis=1, keepdims=True))


def _linear(weights: Weights, name: str, inputs: Array) -> Array:
    matrix = weights[name + ".weight"]
    return np.asarray(inputs @ matrix.reshape(len(matrix), -1).T + weights[name + ".bias"])


def _normalised(weights: Weights, name: str, tokens: Array) -> Array:
    centred = tokens - tokens.mean(axis=1, keepdims=True)
    centred /= np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + np.float32(1e-6))
    return np.asarray(centred * weights[name + ".weight"] + weights[name + ".bias"])


def _gelu(x: Array) -> Array:
    """x Φ(x) to within 0.00003. SciPy's exact Φ is twice as slow."""
    square = np.minimum(x * x, 49)
    return np.asarray(0.5 * x * (1 + np.tanh(x * (0.7975079 + square * (0.03700565 - 0.00035152 * square)))))
