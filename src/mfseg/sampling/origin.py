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

_VANISHED = 0.1  # of its least share in a taught image


@dataclass(frozen=True)
class TaughtImage:
    digest: str
    scribbles: str  # compressed, in base 64; empty if there were none

    @classmethod
    def of(cls, prepared: PreparedImage, scribbles: Array | None) -> TaughtImage:
        packed = b"" if scribbles is None else zlib.compress(scribbles.astype(np.uint8).tobytes(), 1)
        return cls(_digest(prepared), base64.b64encode(packed).decode())

    def painted(self, prepared: PreparedImage, n_classes: int) -> Array | None:
        if not self.scribbles:
            return None
        try:
            values = zlib.decompressobj().decompress(base64.b64decode(self.scribbles), prepared.valid.size + 1)
            scribbles = np.frombuffer(values, np.uint8).reshape(prepared.valid.shape) * prepared.valid
            if not 0 < scribbles.max() <= n_classes:
                raise ValueError("no such class")
        except (ValueError, zlib.error) as error:
            raise ValueError("The scribbles in these classes are damaged. Fit and save the classes again.") from error
        return np.asarray(scribbles)

    def painted_over(self, prepared: PreparedImage, n_classes: int, scribbles: Array | None) -> Array | None:
        """Return the stored scribbles, with these newer ones on top."""
        stored = self.painted(prepared, n_classes)
        if stored is None or scribbles is None:
            return scribbles if stored is None else stored
        return np.where(scribbles > 0, scribbles, stored)


@dataclass(frozen=True)
class Origin:
    images: tuple[TaughtImage, ...] = ()
    shares: tuple[float, ...] = ()  # each class's least share of a taught image
    outlined: int = 0  # the class that was outlined as one object, if any
    acquisition: Acquisition = field(default_factory=Acquisition)
    division: str = "best"  # the suggestion that one click took, or that scribbles refined
    pixel_weight: float = 0.0  # of the forest that labels single pixels; 0 if the classes are regions

    def recognised(self, prepared: PreparedImage) -> TaughtImage | None:
        digest = _digest(prepared) if self.images else None
        return next((image for image in self.images if image.digest == digest), None)

    def vanished(self, area: Array) -> list[Notice]:
        """A warning for each class that has all but gone from an image with these areas."""
        return [
            Notice(
                "class-vanishes",
                f"Class {label} covers {share:.1%} of this image, but {usual:.0%} or more of each taught one.",
                label=label,
            )
            for label, (share, usual) in enumerate(zip(area / max(area.sum(), 1), self.shares, strict=False), 1)
            if share < _VANISHED * usual
        ]


def _digest(prepared: PreparedImage) -> str:
    digest = hashlib.sha256(repr(prepared.channels.shape).encode())
    digest.update(np.ascontiguousarray(prepared.channels).data)
    return digest.hexdigest()[:32]
