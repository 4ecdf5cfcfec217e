"""sensitivity, compare and export, under the name that they were released with."""

from capmodel.pipeline.comparing import compare
from capmodel.pipeline.exporting import export
from capmodel.pipeline.sensitivities import sensitivity

__all__ = ["compare", "export", "sensitivity"]
