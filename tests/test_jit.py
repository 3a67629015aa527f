"""The kernel cache, as separate processes meet it."""

import os
import subprocess
import sys

import pytest

MODULE = """
from mfseg._jit import kernel

@kernel
def gain(value):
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
    def call(factor, arguments="4", before="", cache="cache"):
        module = tmp_path / "module.py"
        if not module.exists() or module.read_text() != MODULE.format(factor):
            module.write_text(MODULE.format(factor))
        code = f"{before}\nfrom module import gain\nprint(*map(gain, [{arguments}]))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache), "NUMBA_DEBUG_CACHE": "1"}
        printed = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment, text=True)
        return printed.splitlines()[-1], "data loaded" in printed

    return call


def test_no_two_signatures_share_an_index_and_a_damaged_one_heals(call, tmp_path):
    assert call(2, "4, 0.25") == ("8 0.5", False)
    indices = list(tmp_path.rglob("*.nbi"))
    assert [len(list(index.parent.glob("*.nbc"))) for index in indices] == [1, 1]
    assert call(2, "0.25, 4") == ("0.5 8", True)
    for index in indices:
        index.write_bytes(index.read_bytes()[:40])
    assert call(2, "4, 0.25") == ("8 0.5", False)
    assert not any(index.exists() for index in indices)


def test_a_failed_write_after_an_upgrade_leaves_no_old_code_running(call):
    assert call(2)[0] == "8"
    assert call(3, before=FULL_DISK)[0] == "12"
    assert call(3)[0] == "12"


def test_kernels_run_with_nowhere_to_be_cached(call):
    assert call(2, cache="module.py/cache") == ("8", False)
