"""BLAS keeps to one thread while capmodel works."""

import subprocess
import sys

LOADED_LATE = """
import os
os.environ["OPENBLAS_NUM_THREADS"] = "2"
import numpy, threadpoolctl
from capmodel.engine.executors.workers import one_blas_thread
with one_blas_thread():
    import scipy.linalg
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}, end=" ")
print(os.environ["OPENBLAS_NUM_THREADS"])
"""


def test_even_a_blas_that_is_loaded_meanwhile():
    assert subprocess.check_output([sys.executable, "-c", LOADED_LATE], text=True) == "{1} 2\n"
