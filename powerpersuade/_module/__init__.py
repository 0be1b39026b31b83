"""The differentiable relaxation, as a `torch.nn.Module`."""

from .module import Cells, LaguerrePersuasion  # released pickles look for them here

__all__ = ["Cells", "LaguerrePersuasion"]
