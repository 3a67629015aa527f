"""A stand-in for the user, who finds controls by their words. It waits for conditions, and never for a time."""

import time

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QWidget

from mfseg.widget.layers.handles import get_layer

PATIENCE = 300  # seconds; the first run may compile, on a busy machine


class Driver:
    def __init__(self, viewer, bench, qtbot):
        self.viewer = viewer
        self.bench = bench
        self.session = bench.session
        self.qtbot = qtbot

    # What the user sees

    @property
    def status(self):
        return self.session.status.text

    @property
    def labels(self):
        return self.bench.canvas.get_layer()

    @property
    def run(self):
        return self.session.run

    @property
    def score(self):
        return self.session.measured.score.score

    def drawing(self, role, image=None):
        """Return the layer that is the scribbles, truth, region or labels of an image, or of the one in use."""
        picture = self.session.picture if image is None else self.bench.stage.find_picture(image)
        return get_layer(picture.drawings.get(role))

    def find(self, text, tab=None):
        """Return the one button or box with this text, in the whole window or on one tab."""
        self.redraw()
        parents = [self.panel(tab)] if tab else [self.bench, self.bench.board]
        (button,) = (
            child for parent in parents for child in parent.findChildren(QAbstractButton) if child.text() == text
        )
        return button

    def find_choice(self, shown):
        (choice,) = (child for child in self.bench.findChildren(QComboBox) if child.currentText() == shown)
        return choice

    def fields(self, label):
        """Return the controls that stand beside a label."""
        self.redraw()
        return [child for child in self.bench.findChildren(QWidget) if child.accessibleName() == label]

    def panel(self, title):
        return self.bench.panels[title]

    def page(self, title):
        """Open one of the pages under the canvas, and return it."""
        self.settle()
        board = self.bench.board
        assert title in board.offered
        board.setCurrentWidget(board.get_page(title).parent())
        self.redraw()
        return board.get_page(title)

    def cells(self, table):
        model = table.cells
        columns = range(model.columnCount())
        return [[model.index(row, column).data() for column in columns] for row in range(model.rowCount())]

    def suggestions(self):
        self.wait(lambda: not self.session.is_busy)
        self.redraw()
        return [card for card in self.panel("Paint").cards if card.text()]

    # What the user does

    def click(self, button):
        self.redraw()
        if isinstance(button, str):
            button = self.find(button)
        assert button.isEnabled()
        if button.isVisible():
            self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton, pos=button.rect().adjusted(6, 6, 0, 0).topLeft())
        else:
            button.click()

    def pick(self, choice, value):
        """Pick an entry of a drop-down list."""
        self.redraw()
        assert choice.isEnabled()
        index = list(choice.items).index(value)
        choice.setCurrentIndex(index)
        choice.activated.emit(index)
        self.redraw()

    def work_on(self, image):
        self.pick(self.fields("Image")[0], self.bench.stage.find_picture(image))

    def use_as(self, role, layer):
        self.pick(self.fields(role.capitalize())[0], layer)

    def type(self, field, text):
        self.redraw()
        field.setText(text)
        field.editingFinished.emit()
        self.settle()

    def set(self, **values):
        self.session.change_settings(**values)

    def segment(self):
        self.settle()
        self.click("Segment")
        self.settle()
        return self.labels

    def start_long_run(self, is_held=True):
        """Start a run that lasts until it is stopped, and wait for its first labels. Held, it costs no time."""
        self.set(n_iter=100_000)
        if not self.session.segmenter.worker.is_busy:
            self.click("Segment")
        self.wait(lambda: self.status.startswith("Iteration") and self.labels is not None)
        self.session.segmenter.set_paused(is_held)

    def stop(self):
        self.click("Stop")
        self.settle()

    def stroke(self, label, spots):
        brush = self.find(f"Paint {label}")
        if not brush.isChecked():
            self.click(brush)
        layer = self.drawing("scribbles")
        for spot in spots:
            layer.brush_size = 12
            layer.paint(spot, label)
        return layer

    def drag(self, layer, start, end):
        """Drag the mouse on the canvas, between two points in a layer's coordinates."""
        assert self.viewer.layers.selection.active is layer
        self.settle()
        canvas = self.viewer.window._qt_viewer.canvas
        canvas.native.setUpdatesEnabled(True)  # it learns its size only when it is drawn
        canvas.native.repaint()
        self.settle()
        to_screen = canvas.view.transform * canvas.view.scene.transform
        first, last = (to_screen.map(layer.data_to_world(point)[::-1])[:2].astype(int) for point in (start, end))
        mouse = canvas._scene_canvas._backend
        mouse._vispy_mouse_press(pos=first, button=1, buttons=[1], modifiers=())
        time.sleep(0.02)  # vispy drops a move that comes sooner than this after another
        mouse._vispy_mouse_move(pos=last, buttons=[1], modifiers=())
        self.wait(lambda: abs(layer.world_to_data(self.viewer.cursor.position) - end).max() < 2)
        mouse._vispy_mouse_release(pos=last, button=1, buttons=[], modifiers=())
        canvas.native.setUpdatesEnabled(False)

    def drag_brush(self, layer, label, start, end):
        layer.selected_label = label
        self.drag(layer, start, end)

    # Waiting

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE)

    def redraw(self):
        """Let the window catch up with the session. During a run, it never comes to rest by itself."""
        QApplication.processEvents()
        self._hurry(self.bench.stage.watcher.settle, self.bench.redraw, self.bench.redraw_panels)

    def settle(self):
        """Wait until all but the suggestions has been computed and drawn."""
        self.wait(self._is_idle)

    def _is_idle(self):
        bench = self.bench
        watcher = bench.stage.watcher
        self.redraw()
        timers = (
            watcher.settle,
            watcher.recheck,
            bench.canvas.recheck,
            bench.board.refit,
            bench.redraw,
            bench.redraw_panels,
        )
        workers = set(self.session.workers) - {self.session.suggester.worker}
        return not self._hurry(*timers) and not any(worker.is_busy for worker in workers)

    def _hurry(self, *timers):
        """Fire those timers that are running, in turn, and return whether any was."""
        has_fired = False
        for timer in timers:
            if timer.isActive():
                timer.stop()
                timer.timeout.emit()
                has_fired = True
        return has_fired
