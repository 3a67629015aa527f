"""What classes remember of the images that they were made on."""

from __future__ import annotations

import base64
import hashlib
import zlib
from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.image.acquisition import Acquisition
from mfseg.image.prepared import PreparedImage
from mfseg.notices import Notice

_VANISHED = 0.1  # a class has vanished if it has under this part of its least share in a taught image


@dataclass(frozen=True)
class TaughtImage:
    """One image that taught the classes: enough to recognise it, and what was painted on it."""

    digest: str
    scribbles: str  # compressed, in base 64; empty if there were none

    @classmethod
    def record(cls, prepared: PreparedImage, scribbles: Array | None) -> TaughtImage:
        """Return the record of an image and its scribbles."""
        compressed = b""
        if scribbles is not None:
            compressed = zlib.compress(scribbles.astype(np.uint8).tobytes(), 1)
        return cls(_compute_digest(prepared), base64.b64encode(compressed).decode())

    def read_scribbles(self, prepared: PreparedImage, n_classes: int) -> Array | None:
        """Return the stored scribbles on the valid pixels of the image, or None if there are none."""
        if not self.scribbles:
            return None
        damaged = "The scribbles in these classes are damaged. Fit and save the classes again."
        try:
            # The limit on the length keeps a damaged file from filling the memory.
            values = zlib.decompressobj().decompress(base64.b64decode(self.scribbles), prepared.valid.size + 1)
            scribbles = np.frombuffer(values, np.uint8).reshape(prepared.valid.shape) * prepared.valid
        except (ValueError, zlib.error) as error:
            raise ValueError(damaged) from error
        if not 0 < scribbles.max() <= n_classes:
            raise ValueError(damaged)
        return np.asarray(scribbles)

    def merge_scribbles(self, prepared: PreparedImage, n_classes: int, scribbles: Array | None) -> Array | None:
        """Return the stored scribbles, with these newer ones on top."""
        stored = self.read_scribbles(prepared, n_classes)
        if stored is None:
            return scribbles
        if scribbles is None:
            return stored
        return np.where(scribbles > 0, scribbles, stored)


@dataclass(frozen=True)
class Origin:
    """The images that a set of classes was made on, and how it was made."""

    images: tuple[TaughtImage, ...] = ()
    shares: tuple[float, ...] = ()  # each class's least share of a taught image
    outlined: int = 0  # the class that was outlined as one object, if any
    acquisition: Acquisition = field(default_factory=Acquisition)
    division: str = "best"  # the suggestion that one click took, or that scribbles refined
    pixel_weight: float = 0.0  # of the forest that labels single pixels; 0 if the classes are regions

    def find_image(self, prepared: PreparedImage) -> TaughtImage | None:
        """Return the record of this very image, or None if it did not teach the classes."""
        if not self.images:
            return None
        digest = _compute_digest(prepared)
        return next((image for image in self.images if image.digest == digest), None)

    def warn_of_vanished_classes(self, area: Array) -> list[Notice]:
        """Return a warning for each class that has all but gone from an image with these (K,) areas."""
        shares = area / max(area.sum(), 1)
        notices = []
        for label, (share, usual) in enumerate(zip(shares, self.shares, strict=False), 1):
            if share < _VANISHED * usual:
                finding = f"Class {label} covers {share:.1%} of this image, but {usual:.0%} or more of each taught one."
                advice = "If the image does hold that class, paint some of it."
                notices.append(Notice("class-vanishes", f"{finding} {advice}", label=label))
        return notices


def _compute_digest(prepared: PreparedImage) -> str:
    """Return a hash of an image's shape and standardised values."""
    digest = hashlib.sha256(repr(prepared.channels.shape).encode())
    digest.update(np.ascontiguousarray(prepared.channels).data)
    return digest.hexdigest()[:32]
