"""Asking before the pretrained network's weights are downloaded."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfseg.features import weights
from mfseg.session.workers import Task

if TYPE_CHECKING:
    from mfseg.session.session import Session

QUESTION = (
    "Classes carry over to other images better with a pretrained network, DINOv2.\n\n"
    f"Download its weights ({weights.N_BYTES / 1e6:.0f} MB, once) from huggingface.co? No image leaves this machine."
)


class NetworkGate:
    """While `is_asking`, a view shows the `QUESTION` and calls one of the four methods that answer it."""

    def __init__(self, session: Session) -> None:
        weights.download_only_when_asked()
        self._session = session
        self._worker = session.make_worker()
        self._waiting: Callable[[], Any] = lambda: None
        self._is_declined = False
        self.is_asking = False

    def before(self, is_needed: bool, action: Callable[[], Any]) -> None:
        """Do `action` once the weights are here, or the user has chosen to do without them."""
        if not is_needed or self._is_declined or weights.are_here():
            action()
            return
        self._waiting = action
        self.is_asking = not self._worker.is_busy
        self._session.changed.emit()

    def download(self) -> None:
        def work(task: Task) -> None:
            def report(done: int, total: int) -> None:
                task.check()
                task.post(self._session.say, f"Downloading the network: {done / 1e6:.0f} of {total / 1e6:.0f} MB…")

            weights.download(report)

        self.dismiss()
        self._worker.add(work, self._go_on)

    def use_folder(self, folder: Path) -> None:
        self.dismiss()
        self._worker.add(lambda task: weights.use_folder(folder), self._go_on)

    def decline(self) -> None:
        self.dismiss()
        self._is_declined = True
        self._go_on(None)

    def dismiss(self) -> None:
        self.is_asking = False

    def _go_on(self, outcome: Any) -> None:
        with self._session.reporting():
            self._waiting()
