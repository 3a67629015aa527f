"""The pyramid of one image and the energies on it, which every range of scales shares."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from mfseg._jit import Array
from mfseg.image.derivatives import measure_directional_energy
from mfseg.image.prepared import PreparedImage
from mfseg.image.pyramid import halve

Value = TypeVar("Value")

_FINEST_SITE = 4  # pixels; energies are kept on no finer sites


class Memo:
    """Values that are made once each, even if several threads ask for one at the same moment."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the value that is kept under `key`, after making it if there is none yet."""
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._values:
                self._values[key] = make()
        return cast(Value, self._values[key])


class Octaves:
    """An image at each scale j, where its samples lie 2^(j−1) pixels apart. Each is made when it is first asked for."""

    def __init__(self, prepared: PreparedImage) -> None:
        self.prepared = prepared
        self.once = Memo()

    def level(self, scale: int) -> Array:
        """Return the grey image at this scale."""
        if scale == 1:
            return self.prepared.grey
        finer = self.prepared.lattice(2 ** (scale - 2))
        return self.once(("level", scale), lambda: halve(self.level(scale - 1), finer))

    def energy(self, scale: int, size: int) -> Array:
        """Return the (directions, *sites) mean squared second derivatives at this scale, on sites of `size` pixels."""
        samples = self.prepared.lattice(2 ** (scale - 1))
        kept_sites = samples.at(max(samples.size, _FINEST_SITE))

        def measure() -> Array:
            return measure_directional_energy(self.level(scale), samples, kept_sites.per_site(samples))

        return samples.at(size).take(self.once(("energy", scale), measure), kept_sites)

    def channel_means(self, size: int) -> Array:
        """Return the (B, *sites) mean of each band on sites of `size` pixels."""
        sites = self.prepared.lattice(size)

        def measure() -> Array:
            if size <= _FINEST_SITE:
                return sites.take(self.prepared.channels, sites.at(1))
            return sites.take(self.channel_means(size // 2), sites.at(size // 2))

        return self.once(("channel means", size), measure)
