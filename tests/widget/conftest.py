import pytest
from driver import Driver
from napari.utils._proxies import PublicOnlyProxy

from mfseg.widget.workbench import Workbench


@pytest.fixture
def user(make_napari_viewer, qtbot):
    viewer = make_napari_viewer(show=True)
    driver = Driver(viewer, Workbench(PublicOnlyProxy(viewer)), qtbot)  # as napari hands it to a plugin
    viewer.window.add_dock_widget(driver.bench)
    yield driver
    driver.leave()
