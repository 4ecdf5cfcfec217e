"""The risks' joint distribution, and the named losses over them."""

from capmodel.model.model import UNCATEGORISED, Model

__all__ = ["UNCATEGORISED", "Model"]
