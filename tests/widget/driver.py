"""A stand-in for the user: real clicks and brush strokes in a real viewer."""

from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtWidgets import QApplication

from mfseg.widget.jobs.workers import Runner

PATIENCE = 120_000  # the first run may compile


class Driver:
    def __init__(self, viewer, bench, qtbot):
        self.viewer, self.bench, self.qtbot = viewer, bench, qtbot

    @property
    def status(self):
        return self.bench.run.status.text()

    @property
    def labels(self):
        return self.bench.display.layers.get("labels")

    def click(self, button):
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        self.wait(self._is_idle)

    def _is_idle(self):
        bench = self.bench
        timers = (
            bench.restart,
            bench.scores.timer,
            bench.saved.search,
            bench.images.view_timer,
            bench.images.arrivals.timer,
        )
        runners = [one for one in bench.findChildren(Runner) if one is not bench.gallery.runner]
        return bench.display.idle and not any(t.isActive() for t in timers) and not any(r.busy for r in runners)

    def segment(self):
        self.click(self.bench.run.segment)
        self.settle()
        return self.labels

    def suggestions(self):
        self.wait(lambda: not self.bench.gallery.runner.busy)
        return [card for card in self.bench.gallery.cards if card.text()]

    def set(self, **values):
        for name, value in values.items():
            self.bench.settings.fields[name].value = value

    def start_long_run(self):
        self.set(n_iter=100_000)
        self.click(self.bench.run.segment)
        self.wait(lambda: self.status.startswith("Iteration"))

    def stop(self):
        self.click(self.bench.run.stop)
        self.settle()

    def stroke(self, label, spots):
        if not (brush := self.bench.brush.brushes[label]).isChecked():
            self.click(brush)
        layer = self.bench.guide.scribbles.layer
        for spot in spots:
            layer.brush_size = 12
            layer.paint(spot, label)
        return layer

    def drag_brush(self, layer, label, start, end):
        """A stroke with the mouse on the canvas, between two points in data coordinates."""
        assert self.viewer.layers.selection.active is layer
        layer.selected_label = label
        canvas = self.viewer.window._qt_viewer.canvas
        to_screen = canvas.view.transform * canvas.view.scene.transform
        first, last = (to_screen.map(layer.data_to_world(point)[::-1])[:2].astype(int) for point in (start, end))
        mouse = canvas._scene_canvas._backend
        mouse._vispy_mouse_press(pos=first, button=1, buttons=[1], modifiers=())
        mouse._vispy_mouse_move(pos=last, buttons=[1], modifiers=())
        self.qtbot.wait(30)
        mouse._vispy_mouse_release(pos=last, button=1, buttons=[], modifiers=())

    def cells(self, table):
        return [
            [table.item(row, column).text() for column in range(table.columnCount())] for row in range(table.rowCount())
        ]

    def leave(self):
        for runner in self.bench.findChildren(Runner):
            runner.abandon()
        QThreadPool.globalInstance().waitForDone()
        QApplication.processEvents()
