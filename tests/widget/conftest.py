import pytest
from driver import Driver
from napari.components import ViewerModel
from napari.utils._proxies import PublicOnlyProxy
from npe2 import PluginManifest
from qtpy.QtWidgets import QFileDialog

from mfseg.widget.panels import dialogs as product_dialogs
from mfseg.widget.workbench import Workbench


@pytest.fixture
def without_canvas():
    """Quicker, and napari's renderer can crash when Shapes layers are removed. `make_napari_viewer` overrules it."""


@pytest.fixture
def user(request, qtbot, monkeypatch, caplog):
    monkeypatch.setattr(product_dialogs, "ask_about_network", lambda _: product_dialogs.DECLINE)
    if "make_napari_viewer" in request.fixturenames or "without_canvas" not in request.fixturenames:
        viewer = request.getfixturevalue("make_napari_viewer")(show=True)
        viewer.window.add_dock_widget(bench := Workbench(PublicOnlyProxy(viewer)))  # as napari hands it to a plugin
    else:
        viewer = ViewerModel()
        qtbot.addWidget(bench := Workbench(PublicOnlyProxy(viewer)))
    driver = Driver(viewer, bench, qtbot)
    yield driver
    driver.leave()
    errors = [record.exc_info[1] for record in caplog.get_records("call") if record.name == "mfseg"]
    assert not [error for error in errors if str(error) != "boom"]


@pytest.fixture
def dialogs(user, monkeypatch, npe2pm):
    npe2pm.register(PluginManifest.from_distribution("napari"))

    def click(button, *paths, recursive=False):
        """Click a button, or call a menu's action, and answer its dialogs with these paths."""
        answers = map(str, paths)

        def fill_in(dialog):
            dialog.images.setText(next(answers))
            dialog.recursive.setChecked(recursive)
            return True

        monkeypatch.setattr(product_dialogs.ApplyDialog, "exec", fill_in)
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (next(answers), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(answers))
        button() if callable(button) else user.click(button)
        user.settle()
        return user.status

    return click


@pytest.fixture
def open_work(user, dialogs):
    return lambda path: dialogs(user.bench.main.make_open_menu().actions()[0].trigger, path)
