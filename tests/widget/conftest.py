import pytest
from driver import Driver

from mfseg.widget.workbench import Workbench


@pytest.fixture
def user(make_napari_viewer, qtbot):
    viewer = make_napari_viewer(show=True)
    driver = Driver(viewer, Workbench(viewer), qtbot)
    viewer.window.add_dock_widget(driver.bench)
    yield driver
    driver.leave()
