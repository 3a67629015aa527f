import os
import subprocess
import sys
from pathlib import Path

import mfseg
from mfseg import warm_up

SCRIPT = """
import numpy as np, mfseg
from mfseg import warm_up
assert not warm_up.is_compiled()
assert warm_up.start().wait() == 0
assert warm_up.is_compiled()
image = np.random.default_rng(1).random((150, 130)) * np.repeat([1, 3], 65)
mfseg.segment(image, n_iter=40)
"""


def test_every_kernel_of_the_package_is_compiled_ahead():
    sources = Path(mfseg.__file__).parent.rglob("*.py")
    n_kernels = sum(path.read_bytes().count(b"\n@kernel(") for path in sources)
    assert len(warm_up.list_kernels()) == n_kernels


def test_another_process_compiles_all_that_a_first_run_needs(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    run = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, text=True, capture_output=True, check=True)
    assert "data loaded" in run.stdout
    assert "data saved" not in run.stdout
    assert "Compiling" not in run.stderr
