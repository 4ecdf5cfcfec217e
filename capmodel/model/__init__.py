"""The risks' joint distribution, and the named losses over them."""

from capmodel.loss.function import TOTAL
from capmodel.model.model import UNCATEGORISED, Model
from capmodel.model.named_loss import NamedLoss

__all__ = ["TOTAL", "UNCATEGORISED", "Model", "NamedLoss"]
