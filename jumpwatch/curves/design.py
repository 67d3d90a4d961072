"""The design of a curve compressor: its method, scaling and layer sizes."""

from itertools import pairwise
from typing import Annotated, Literal

import msgspec

from jumpwatch.detector.jit import Array

HIDDEN = (40, 28, 12, 4)
LEAK = 0.1
Weights = dict[str, Array]


class Design(msgspec.Struct, frozen=True, kw_only=True):
    method: Literal["pca", "ae", "vae", "aae"] = "pca"
    k: Annotated[int, msgspec.Meta(ge=1, le=4)] = 4
    """Numbers kept for each curve."""
    scaling: Literal["standardise", "normalise", "log-returns"] = "standardise"
    window: Annotated[int, msgspec.Meta(ge=1, le=60)] = 1
    """Consecutive curves that are squeezed together."""
    smooth: bool = False

    def sizes(self, tenors: int) -> list[int]:
        """Of the encoder's layers. The decoder mirrors them."""
        hidden = () if self.method == "pca" else HIDDEN
        scale = 1 if self.window == 1 else self.window // 2 + 1
        return [tenors * self.window, *(size * scale for size in hidden), self.k * self.window]

    def shapes(self, tenors: int) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {"centre": (tenors,), "spread": (tenors,)}
        for half, sizes in (("encode", self.sizes(tenors)), ("decode", self.sizes(tenors)[::-1])):
            for number, size in enumerate(pairwise(sizes)):
                shapes[f"{half}{number}.kernel"], shapes[f"{half}{number}.bias"] = size, size[1:]
        return shapes
