"""The softmax on a tile as matrix products, from exp(score_i) = u_i(row) v_i(column).

The normaliser is Z = VᵀU, and the moments are products of U and V with ν / Z, so no exponential is
taken for a (state, site) pair. The scores come relative to the plane that wins at the tile's
centre. A site's `peak` is the most that it rises above that plane; each factor takes half of it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .blocked import exp_above
from .blocks import Tiles

# The least number in the products is about e^−(1.5 peak + cut) times a mass; float64 ends at −708.
MAX_PEAK = 400.0


class _Products:
    """The algebra, for small arrays in torch or NumPy. Arrays of the tile's size are in torch."""

    to_torch: Callable[[Any], Tensor]
    from_torch: Callable[[Tensor], Any]

    def _start(self, u: Any, v: Any, rows: Any, masses: Tensor | float) -> Any:
        """u is (…, k, R); v is (…, 3k, C), holding v, v y_d and v y_d². Returns the moments."""
        self.u = u
        self.v = self.to_torch(v)
        self.rows = rows
        self.count = u.shape[-2]
        totals = self.v[..., : self.count, :].mT @ self.to_torch(u)  # Z, (…, C, R)
        self.inverse = totals.reciprocal_()
        if isinstance(masses, float):  # one mass for all: spare an array of the tile's size
            self.scaled = self.inverse
            self.weighted = u * masses
        else:
            self.scaled = self.inverse * masses
            self.weighted = u
        self.sums = self._row_sums(self.v, self.scaled)
        return self._close(self.sums[..., :2, :, :])

    def _row_sums(self, v: Tensor, field: Tensor) -> Any:
        """Σ field u_i v_i y_d^p along each row, for each power p in `v`: (…, p, k, R)."""
        sums = self.from_torch(v @ field).reshape(*self.u.shape[:-2], -1, *self.u.shape[-2:])
        sums *= self.weighted[..., None, :, :]
        return sums

    def _close(self, sums: Any) -> Any:
        """Add the rows up into moments: (…, k, d + 1)."""
        moments = sums[..., 0, :, :] @ self.rows.mT
        moments[..., -2] = sums[..., 1, :, :].sum(-1)
        return moments

    def _product(self, cotangent: Any, join: Callable[..., Any]) -> Any:
        # T = along + across y_d
        along = cotangent @ self.rows
        across = cotangent[..., -2:-1]
        gains = join([self.u * along, self.u * across], -2)
        v = self.v[..., : 2 * self.count, :]
        mean = v.mT @ self.to_torch(gains)  # Z Σ_j χ_j T_j
        sums = self._row_sums(v, mean.mul_(self.inverse).mul_(self.scaled))
        self._deduct(sums, self.sums[..., :2, :, :], along[..., None, :, :])
        self._deduct(sums, self.sums[..., 1:, :, :], across[..., None, :, :])
        return -self._close(sums)

    def _deduct(self, total: Any, first: Any, second: Any) -> None:
        total -= first * second


class TileBatch(_Products):
    """Many tiles with a few candidate sites each: `planes` is (b, k, d + 1)."""

    to_torch = from_torch = staticmethod(lambda tensor: tensor)

    def __init__(self, tiles: Tiles, ids: Tensor, planes: Tensor, cut: float) -> None:
        rows = tiles.rows.index_select(0, ids)
        columns = tiles.columns.index_select(0, ids)
        masses = tiles.even or tiles.masses.index_select(0, ids)
        left = planes @ rows
        right = planes[..., -2:-1] * columns
        shift = (right.amax(2, keepdim=True) - left.amax(2, keepdim=True)) / 2
        floor = -cut - MAX_PEAK / 2
        u = exp_above(left.add_(shift), floor)
        v = exp_above(right.sub_(shift), floor)
        powers = torch.stack([torch.ones_like(columns), columns, columns.square()], dim=1)
        self.moments = self._start(u, (v[:, None] * powers).flatten(1, 2), rows, masses)

    def product(self, cotangent: Tensor) -> Tensor:
        return self._product(cotangent, torch.cat)

    def _deduct(self, total: Tensor, first: Tensor, second: Tensor) -> None:
        total.addcmul_(first, second, value=-1)


class WholeGrid:
    """A CPU grid as one tile. Its few small arrays go through NumPy, whose calls cost far less."""

    def __init__(self, tile: Tiles) -> None:
        self.rows = tile.rows[0].numpy()
        columns = tile.columns[0, 0].numpy()
        self.masses = tile.even or tile.masses[0]
        self.centre = tile.boxes.centres[0].numpy()
        self.radii = np.append(tile.boxes.radii[0], 0)
        self.powers = columns ** np.arange(3)[:, None, None]
        length = self.rows.shape[1]
        # It takes (plane, shift) to the exponents of (u, v).
        self.basis = np.zeros((len(self.rows) + 1, length + len(columns)))
        self.basis[:-1, :length] = self.rows
        self.basis[-3, length:] = columns
        self.basis[-1, :length] = 1
        self.basis[-1, length:] = -1

    def run(self, planes: Array, cut: float) -> "WholePass | None":
        """None if the scores rise too far for one tile."""
        winner = (planes @ self.centre).argmax()
        planes = planes - planes[winner]
        rises = planes * self.centre + np.abs(planes) * self.radii
        peaks = rises.sum(1, keepdims=True)
        if not peaks.max() <= MAX_PEAK:
            return None
        exponents = np.concatenate([planes, rises[:, -2:-1] - peaks / 2], axis=1)
        factors = exp_above(
            torch.from_numpy(exponents) @ torch.from_numpy(self.basis), -cut - MAX_PEAK / 2
        )
        return WholePass(self, factors.numpy(), winner)


class WholePass(_Products):
    to_torch = staticmethod(torch.from_numpy)
    from_torch = staticmethod(Tensor.numpy)

    def __init__(self, grid: WholeGrid, factors: Array, winner: np.intp) -> None:
        length = grid.rows.shape[1]
        u = factors[:, :length]
        v = factors[:, length:]
        moments = self._start(u, (v * grid.powers).reshape(-1, v.shape[1]), grid.rows, grid.masses)
        self.moments = torch.from_numpy(moments)
        self.winner = winner

    def product(self, cotangent: Tensor) -> Tensor:
        gains = cotangent.numpy()
        # What all sites share has no effect, but would leave its rounding behind.
        return torch.from_numpy(self._product(gains - gains[self.winner], np.concatenate))
