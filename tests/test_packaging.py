import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_wheel_holds_the_plugin_and_its_samples(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    script = """
import npe2, mfseg
from mfseg.widget import samples
manifest = npe2.PluginManifest.from_distribution("napari-multifractal")
print(mfseg.__file__, manifest._source_file, samples.three_classes()[1][0].max(), sep="\\n")
"""
    environment = {**os.environ, "PYTHONPATH": str(site)}
    code, manifest, n_classes = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    ).splitlines()
    assert Path(code).is_relative_to(site)
    assert Path(manifest).is_relative_to(site)
    assert n_classes == "3"


def test_the_pydicom_that_downloads_on_import_is_ruled_out():
    assert '"pydicom>=3.0.1"' in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
