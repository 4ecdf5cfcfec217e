"""Internal-model capital runs for insurers. The Python API is `capmodel.pipeline`."""

from capmodel.version import VERSION

__version__ = VERSION
