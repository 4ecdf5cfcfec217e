"""Puts configs/ and sample_data/ inside the package, for `capmodel init`. All else is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

EXAMPLES = {"capmodel.configs": "configs", "capmodel.sample_data": "sample_data"}

setup(
    packages=[*find_namespace_packages(include=["capmodel*"], exclude=["*__pycache__"]), *EXAMPLES],
    package_dir=EXAMPLES,
)
