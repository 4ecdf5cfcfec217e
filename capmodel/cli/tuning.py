"""Settings of the whole process that shorten a command. The Python API leaves them to its caller."""

import ctypes
import gc
import os
import sys

_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # its own allocator takes fresh pages for each file, which must be cleared
    "OPENBLAS_THREAD_TIMEOUT": "10",  # or each idle thread spins for 0.1 s when the library loads
    "PYDANTIC_DISABLE_PLUGINS": "1",  # which it would look for in every installed package
}
# For glibc's mallopt: one heap for all threads, which also holds large arrays and keeps what they free for the next.
_MALLOC = {"M_ARENA_MAX": (-8, 1), "M_MMAP_THRESHOLD": (-3, 32 << 20), "M_TRIM_THRESHOLD": (-1, 256 << 20)}


def tune_process() -> None:
    """Call it before NumPy or Arrow is imported. It changes no result."""
    gc.set_threshold(200_000, 20, 100)  # imports make many objects and no garbage, yet collecting takes a fifth of them
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _MALLOC.values():
            mallopt(*setting)
