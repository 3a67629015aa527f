"""A stand-in for the user: real clicks and brush strokes in a real viewer."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from mfseg.widget.layers.handles import layer_of

PATIENCE = 120_000  # the first run may compile


class Driver:
    def __init__(self, viewer, bench, qtbot):
        self.viewer = viewer
        self.bench = bench
        self.session = bench.session
        self.qtbot = qtbot

    @property
    def status(self):
        return self.session.status.text

    @property
    def labels(self):
        return self.bench.canvas.layer()

    @property
    def run(self):
        return self.session.current().run

    @property
    def score(self):
        return self.session.measurer.get("score").score

    def drawing(self, purpose, image=None):
        """Return the layer that is the scribbles, truth, region or labels of an image, or of the one in use."""
        picture = self.session.current() if image is None else self.bench.stage.picture_of(image)
        return layer_of(picture.drawings.get(purpose))

    def click(self, button):
        self.redraw()
        assert button.isEnabled()
        if button.isVisible():
            self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton, pos=button.rect().adjusted(6, 6, 0, 0).topLeft())
        else:
            button.click()

    def pick(self, choice, value):
        """Pick an entry of a drop-down list."""
        self.redraw()
        assert choice.isEnabled()
        index = [item for _, item in choice.items].index(value)
        choice.setCurrentIndex(index)
        choice.activated.emit(index)
        self.redraw()

    def work_on(self, image):
        self.pick(self.bench.main.image, self.bench.stage.picture_of(image))

    def use_as(self, purpose, layer):
        panel = self.bench.score if purpose in ("truth", "labels") else self.bench.more
        self.pick(getattr(panel, purpose), layer)

    def type(self, field, text):
        self.redraw()
        field.setText(text)
        field.editingFinished.emit()
        self.settle()

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def redraw(self):
        timers = (self.bench.stage.settle, self.bench.redraw, self.bench.redraw_panels)
        for _ in range(3):  # each of these starts the next; during a run, they never all rest
            QApplication.processEvents()
            for timer in filter(lambda timer: timer.isActive(), timers):
                timer.stop()
                timer.timeout.emit()

    def settle(self):
        self.wait(self._is_idle)

    def _is_idle(self):
        bench = self.bench
        timers = (bench.stage.settle, bench.stage.recheck, bench.canvas.recheck, bench.redraw, bench.redraw_panels)
        workers = set(self.session._workers) - {self.session.segmenter.suggesting}
        return not any(timer.isActive() for timer in timers) and not any(worker.is_busy for worker in workers)

    def segment(self):
        self.settle()
        self.click(self.bench.main.segment)
        self.settle()
        return self.labels

    def suggestions(self):
        self.wait(lambda: not self.session.is_busy)
        self.redraw()
        return [card for card in self.bench.paint.cards if card.text()]

    def set(self, **values):
        self.session.change_settings(**values)

    def start_long_run(self):
        self.set(n_iter=100_000)
        if not self.session.segmenter.worker.is_busy:
            self.click(self.bench.main.segment)
        self.wait(lambda: self.status.startswith("Iteration") and self.labels is not None)

    def stop(self):
        self.click(self.bench.main.stop)
        self.settle()

    def stroke(self, label, spots):
        self.redraw()
        if not self.bench.paint.brushes[label].isChecked():
            self.click(self.bench.paint.brushes[label])
        layer = self.drawing("scribbles")
        for spot in spots:
            layer.brush_size = 12
            layer.paint(spot, label)
        return layer

    def drag(self, layer, start, end):
        """Drag the mouse on the canvas, between two points in a layer's coordinates."""
        assert self.viewer.layers.selection.active is layer
        canvas = self.viewer.window._qt_viewer.canvas
        to_screen = canvas.view.transform * canvas.view.scene.transform
        first, last = (to_screen.map(layer.data_to_world(point)[::-1])[:2].astype(int) for point in (start, end))
        mouse = canvas._scene_canvas._backend
        mouse._vispy_mouse_press(pos=first, button=1, buttons=[1], modifiers=())
        mouse._vispy_mouse_move(pos=last, buttons=[1], modifiers=())
        self.qtbot.wait(30)
        mouse._vispy_mouse_release(pos=last, button=1, buttons=[], modifiers=())

    def drag_brush(self, layer, label, start, end):
        layer.selected_label = label
        self.drag(layer, start, end)

    def cells(self, table):
        return [
            [table.item(row, column).text() for column in range(table.columnCount())] for row in range(table.rowCount())
        ]

    def leave(self):
        self.bench.shut_down()
        QApplication.processEvents()
