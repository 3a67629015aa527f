import gc
from functools import cache

import napari
import pytest
from driver import Driver
from napari.components import ViewerModel
from napari.settings import get_settings
from napari.utils._proxies import PublicOnlyProxy
from npe2 import PluginManifest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QFileDialog

from mfseg.session.suggesting import Suggester
from mfseg.session.workers import ignore
from mfseg.widget.panels import dialogs as product_dialogs
from mfseg.widget.workbench import Workbench

read_manifest = cache(PluginManifest.from_distribution)


@pytest.fixture(scope="session")
def real_viewer(qapp):
    """A test that asks for this gets a window with a canvas. All share one, since it takes seconds to open."""
    get_settings()._config_path = None  # leave the user's own settings of napari alone
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.window._qt_viewer.canvas.native.setUpdatesEnabled(False)  # drawing it in software is slow
    gc.freeze()  # napari collects garbage whenever a layer is removed
    yield viewer
    viewer.close()
    gc.unfreeze()


@pytest.fixture
def with_suggestions():
    """Only a test that asks for this gets suggestions, which take longer than the result."""


@pytest.fixture
def user(request, qtbot, monkeypatch, caplog):
    monkeypatch.setattr(product_dialogs, "ask_about_network", lambda _: product_dialogs.DECLINE)
    monkeypatch.setattr("mfseg.warm_up.start", ignore)  # it would compile the same kernels in a second process
    if "with_suggestions" not in request.fixturenames:
        monkeypatch.setattr(Suggester, "suggest", ignore)
    has_window = "real_viewer" in request.fixturenames
    viewer = request.getfixturevalue("real_viewer") if has_window else ViewerModel()
    bench = Workbench(PublicOnlyProxy(viewer))  # as napari hands it to a plugin
    if has_window:
        viewer.window.add_dock_widget(bench)
    yield Driver(viewer, bench, qtbot)

    if has_window:
        viewer.layers.clear()
        viewer.dims.ndisplay = 2
        viewer.window.remove_dock_widget("all")
    bench.shut_down()
    QApplication.processEvents()
    for widget in (bench.board, bench):
        widget.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    errors = [record.exc_info[1] for record in caplog.get_records("call") if record.name == "mfseg" and record.exc_info]
    assert not [error for error in errors if str(error) != "boom"]


@pytest.fixture
def our_readers(dialogs, npe2pm):
    """Our plugin's readers, beside napari's own."""
    npe2pm.register(read_manifest("napari-multifractal"))


@pytest.fixture
def dialogs(user, monkeypatch, npe2pm):
    npe2pm.register(read_manifest("napari"))

    def click(button, *paths, recursive=False):
        """Click a button, or call a menu's action, and answer its dialogs with these paths. Return the status."""
        answers = map(str, paths)

        def fill_in(dialog):
            dialog.images.setText(next(answers))
            dialog.recursive.setChecked(recursive)
            return True

        monkeypatch.setattr(product_dialogs.ApplyDialog, "exec", fill_in)
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (next(answers), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(answers))
        if callable(button):
            button()
        else:
            user.click(button)
        user.settle()
        return user.status

    return click


@pytest.fixture
def open_work(user, dialogs):
    return lambda path: dialogs(user.bench.main.make_open_menu().actions()[0].trigger, path)
