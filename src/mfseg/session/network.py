"""Asking before the pretrained network's weights are downloaded."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from mfseg.features import weights
from mfseg.session.workers import Handler, Task, ignore

if TYPE_CHECKING:
    from mfseg.session.session import Session

QUESTION = (
    "Classes carry over to other images better with a pretrained network, DINOv2.\n\n"
    f"Download its weights ({weights.N_BYTES / 1e6:.0f} MB, once) from huggingface.co? No image leaves this machine."
)


class NetworkGate:
    """While `is_asking` is set, a view should clear it, put the `QUESTION`, and call the method for the answer."""

    def __init__(self, session: Session) -> None:
        weights.download_only_when_asked()
        self._session = session
        self._worker = session.make_worker()
        self._waiting_action: Handler = ignore
        self._is_declined = False
        self.is_asking = False

    def ask_before(self, is_needed: bool, action: Handler) -> None:
        """Do `action` once the weights are here, or the user has chosen to do without them."""
        if not is_needed or self._is_declined or weights.are_here():
            action()
            return
        self._waiting_action = action
        self.is_asking = not self._worker.is_busy
        self._session.changed.emit()

    def download(self) -> None:
        def work(task: Task) -> None:
            def report(done: int, total: int) -> None:
                task.check()
                task.post(self._session.say, f"Downloading the network: {done / 1e6:.0f} of {total / 1e6:.0f} MB…")

            weights.download(report)

        self._worker.add(work, lambda _: self._waiting_action())

    def use_folder(self, folder: Path) -> None:
        self._worker.add(lambda task: weights.use_folder(folder), lambda _: self._waiting_action())

    def decline(self) -> None:
        self._is_declined = True
        self._waiting_action()
