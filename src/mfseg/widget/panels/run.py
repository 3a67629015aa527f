"""The Segment button, the controls of a run, and its status."""

from __future__ import annotations

from qtpy.QtWidgets import QProgressBar, QWidget

from mfseg.widget.panels.controls import Note, bind, button, check_box, row, stack_up
from mfseg.widget.panels.scope import EACH_PLANE, ScopePanel


class RunPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.segment = button("Segment", "Segment the image with these settings.")
        self.segment.setStyleSheet(
            "QPushButton { background: #1f6fc4; color: white; font-weight: bold; padding: 6px; }"
            "QPushButton:hover { background: #2f83dc; } QPushButton:disabled { background: #6f879f; }"
        )
        self.live = check_box("Update live", "Run after each stroke, and again when a setting changes.", True)
        self.scope = ScopePanel()
        self.all_planes = self.scope.buttons[EACH_PLANE]
        self.pause = button("Pause", "Hold the run, or carry on.")
        self.pause.setCheckable(True)
        self.pause.toggled.connect(lambda paused: self.pause.setText("Resume" if paused else "Pause"))
        self.stop = button("Stop", "End the run and keep the result so far.")
        self.stop.setStyleSheet("QPushButton { padding: 6px 14px; }")
        self.longer = button("Run longer", "Double the iterations, carrying on from where the run ended.")
        self.keep = button("Keep", "Set this result aside, so that the next run makes new layers.")
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(5)
        self.progress.setToolTip("How far the run has come.")
        self.status, self.view_note, self.warming = Note(), Note(), Note()
        self.show_labels = button("Labels on/off", "Hide the labels to see the image, or show them again.")
        self.show_labels.setStyleSheet("QPushButton { padding: 6px; }")
        bind(self, "Ctrl+Return", self.segment)
        bind(self, "Alt+S", self.show_labels)
        stack_up(
            self, self.scope, row(self.segment, self.stop, self.show_labels, stretch=(1,)), self.progress, margin=0
        )
        self.report, self.rest = QWidget(), QWidget()  # the dock places these
        stack_up(self.report, self.status, self.view_note, self.warming, margin=0)
        stack_up(self.rest, self.live, row(self.pause, self.longer, self.keep), margin=0)

    def show_state(self, busy: bool, has_result: bool, can_continue: bool) -> None:
        self.segment.setEnabled(not busy)
        for control in (self.pause, self.stop):
            control.setEnabled(busy)
        self.longer.setEnabled(can_continue and not busy)
        self.keep.setEnabled(has_result and not busy)
        if not busy:
            self.pause.setChecked(False)

    def show_progress(self, done: int, total: int) -> None:
        self.progress.setUpdatesEnabled(False)  # or the bar repaints the window at once, ahead of the labels
        self.progress.setRange(0, total)
        self.progress.setValue(done)
        self.progress.setUpdatesEnabled(True)
