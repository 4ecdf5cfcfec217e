"""Packs the examples for `capmodel init`, and builds the optional kernels. All else is in pyproject.toml."""

import sys

from setuptools import Extension, find_namespace_packages, setup

EXAMPLES = {"capmodel.configs": "configs", "capmodel.sample_data": "sample_data"}
# Without a compiler the install goes on, and NumPy does this work. No fused multiply-add, so that the bits are NumPy's.
KERNELS = Extension(
    "capmodel.numerics._kernels",
    ["capmodel/numerics/_kernels.c"],
    extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-ffp-contract=off"],
    py_limited_api=True,
    optional=True,
)

setup(
    ext_modules=[KERNELS],
    packages=[*find_namespace_packages(include=["capmodel*"], exclude=["*__pycache__"]), *EXAMPLES],
    package_dir=EXAMPLES,
)
