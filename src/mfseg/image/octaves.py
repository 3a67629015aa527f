"""The pyramid of one image and the energies on it, which every range of scales shares."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from mfseg._jit import Array
from mfseg.image.derivatives import measure_directional_energy
from mfseg.image.prepared import PreparedImage
from mfseg.image.pyramid import build_octaves

Value = TypeVar("Value")
_FINEST_SITE = 4


class Memo:
    """Values made once each, even if several threads ask at the same moment."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._values:
                self._values[key] = make()
        return cast(Value, self._values[key])


class Octaves:
    """Scale j is the image on sites of 2^(j-1) pixels."""

    def __init__(self, prepared: PreparedImage) -> None:
        self.prepared, self.once = prepared, Memo()

    def level(self, scale: int) -> Array:
        if scale == 1:
            return self.prepared.grey
        finer = self.prepared.lattice(1 << (scale - 2))
        return self.once(("level", scale), lambda: build_octaves(self.level(scale - 1), finer, 2)[1])

    def energy(self, scale: int, size: int) -> Array:
        """Energy in each direction at this scale, on sites of `size`."""
        own = self.prepared.lattice(1 << (scale - 1))
        native = own.at(max(own.size, _FINEST_SITE))
        energy = self.once(
            ("energy", scale), lambda: measure_directional_energy(self.level(scale), own, native.per_site(own))
        )
        return own.at(size).take(energy, native)

    def channel_means(self, size: int) -> Array:
        """The mean of each channel on sites of `size`."""
        prepared = self.prepared
        finer = prepared.lattice(size // 2 if size > _FINEST_SITE else 1)
        source = (lambda: self.channel_means(finer.size)) if finer.size > 1 else (lambda: prepared.channels)
        return self.once(("channel means", size), lambda: prepared.lattice(size).take(source(), finer))
