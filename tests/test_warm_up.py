import os
import subprocess
import sys

from mfseg import warm_up
from mfseg.models.supervised import forest

SCRIPT = """
import numpy as np, mfseg
from mfseg import warm_up
from mfseg.sampling.potts_kernels import flag_restless
from mfseg.sampling.potts import build_pyramid, sweep_keys, sweeps
assert warm_up.start(everything=False).wait() == 0
assert warm_up.start(everything=False) is None
sweeps(build_pyramid(np.ones((9, 9), np.uint8), 2, 3), None, np.ones(3), 3, [sweep_keys(2, np.random.default_rng(0))])
assert flag_restless.stats.cache_hits and not flag_restless.stats.cache_misses
"""


def test_another_process_compiles_for_this_one(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_warming_everything_reaches_the_kernel_that_marks_it_done(monkeypatch):
    calls, vote = [], forest._vote
    monkeypatch.setattr(forest, "_vote", lambda *arguments: calls.append(1) or vote(*arguments))
    warm_up._whole_runs()
    assert calls


SAME_TYPES = """
import numba, numpy as np, sys, mfseg
from mfseg import warm_up
def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("mfseg.")]
    kernels = [item for module in modules for item in vars(module).values() if numba.extending.is_jitted(item)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}
image = np.random.default_rng(0).standard_normal((256, 256)) * np.repeat([1, 3], 128)
mfseg.segment(image), mfseg.segment(image, model="roughness")
needed = compiled()
warm_up._late_kernels()
assert compiled() == needed, compiled() - needed
"""


def test_the_other_process_compiles_only_what_runs_use():
    done = subprocess.run([sys.executable, "-c", SAME_TYPES], capture_output=True)
    assert done.returncode == 0, done.stderr


SHARED = """
import numpy as np, mfseg
from mfseg import warm_up
from mfseg.sampling.potts_kernels import sweep_ready_bands
image = np.random.default_rng(0).standard_normal((1024, 1024)) * np.repeat([1, 3], 512)
mfseg.segment(image[:256, 384:640], model="roughness", n_iter=3, burn_in=1)
assert not sweep_ready_bands.signatures
warm_up._shared_sweeps()
warmed = sweep_ready_bands.signatures
for model in ("roughness", "patches"):
    mfseg.segment(image, model=model, n_iter=3, burn_in=1)
assert sweep_ready_bands.signatures == warmed != []
"""


def test_the_shared_sweep_is_warmed_for_large_pictures_and_not_compiled_for_small():
    done = subprocess.run([sys.executable, "-c", SHARED], env=os.environ | {"MFSEG_THREADS": "2"}, capture_output=True)
    assert done.returncode == 0, done.stderr
