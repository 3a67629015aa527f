import pytest
from driver import Driver
from napari.components import ViewerModel
from napari.utils._proxies import PublicOnlyProxy
from npe2 import PluginManifest
from qtpy.QtWidgets import QFileDialog

from mfseg.widget.panels import weights
from mfseg.widget.workbench import Workbench


@pytest.fixture
def without_canvas():
    """Quicker, and napari's renderer can crash when Shapes layers are removed. `make_napari_viewer` overrules it."""


@pytest.fixture
def user(request, qtbot, monkeypatch):
    monkeypatch.setattr(weights, "ask", lambda _: weights.DECLINE)
    if "make_napari_viewer" in request.fixturenames or "without_canvas" not in request.fixturenames:
        viewer = request.getfixturevalue("make_napari_viewer")(show=True)
        viewer.window.add_dock_widget(bench := Workbench(PublicOnlyProxy(viewer)))  # as napari hands it to a plugin
    else:
        viewer = ViewerModel()
        qtbot.addWidget(bench := Workbench(PublicOnlyProxy(viewer)))
    driver = Driver(viewer, bench, qtbot)
    yield driver
    driver.leave()


@pytest.fixture
def dialogs(user, monkeypatch, npe2pm):
    npe2pm.register(PluginManifest.from_distribution("napari"))

    def click(button, *paths):
        answers = map(str, paths)
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (next(answers), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(answers))
        user.click(button)
        user.settle()
        return user.status

    return click
