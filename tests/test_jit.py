"""The kernel cache, as separate processes meet it."""

import os
import subprocess
import sys

import pytest

MODULE = """
from mfseg._jit import kernel

@kernel()
def gain(value: int):
    return {} * value
"""
FULL_DISK = """
import os
replace = os.replace
def refuse_code(source, target):
    if str(target).endswith(".nbc"):
        raise OSError(28, "No space left on device")
    replace(source, target)
os.replace = refuse_code
"""


@pytest.fixture
def call(tmp_path):
    def call(factor, before="", cache="cache"):
        module = tmp_path / "module.py"
        if not module.exists() or module.read_text() != MODULE.format(factor):
            module.write_text(MODULE.format(factor))
        code = f"{before}\nfrom module import gain\nprint(gain(4))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache), "NUMBA_DEBUG_CACHE": "1"}
        command = [sys.executable, "-B", "-c", code]
        run = subprocess.run(command, cwd=tmp_path, env=environment, text=True, capture_output=True, check=True)
        was_loaded = "data loaded" in run.stdout
        assert ("Compiling" in run.stderr) != was_loaded  # the user is told of every wait, and only then
        return run.stdout.splitlines()[-1], was_loaded

    return call


def test_a_second_process_loads_the_code_and_a_damaged_cache_heals(call, tmp_path):
    assert call(2) == ("8", False)
    assert call(2) == ("8", True)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert call(2) == ("8", False)
    assert not index.exists()


def test_a_failed_write_after_an_upgrade_leaves_no_old_code_running(call):
    assert call(2)[0] == "8"
    assert call(3, before=FULL_DISK)[0] == "12"
    assert call(3)[0] == "12"


def test_kernels_run_with_nowhere_to_be_cached(call):
    assert call(2, cache="module.py/cache") == ("8", False)
