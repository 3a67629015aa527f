import os
import subprocess
import sys

SCRIPT = """
import numpy as np, mfseg
from mfseg import warm_up
assert warm_up.start().wait() == 0
assert warm_up.start() is None
image, scribbles = np.random.default_rng(1).random((150, 130)) * np.repeat([1, 3], 65), np.zeros((150, 130), int)
scribbles[20:90, 20], scribbles[20:90, 100] = 1, 2
mfseg.segment(image, n_iter=40), mfseg.segment(image, scribbles=scribbles, n_iter=40)
"""


def test_another_process_compiles_all_that_a_first_run_needs(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed.count("data loaded") > 15
    assert "data saved" not in printed
