"""The products of a check, and the limits on a witness's size."""

from collections.abc import Sequence

MAX_UPPER_CHECK, MAX_LOWER_CHECK = 1.5e9, 4e9
"""The products of each side's check. Together they keep `fsc verify` to about 20 seconds."""
SINGLE_GAP = 5e-6
"""On a wider gap, large arrays are searched in single precision, which is twice as fast."""
MAX_LAYERS, MAX_NODES = 2000, 100_000
TRANSITION, SOURCE_MOVE = 40, 2000  # fixed costs, in products


def lower_products(fan: float, widths: Sequence[int], bins: Sequence[int]) -> float:
    """For each state, which has `fan` steps. The last bins are the outputs."""
    logarithms = 3 * (bins[-1] + 1) * widths[-1]
    return sum(_of_layers(fan, widths, bins)) + logarithms + TRANSITION * fan


def upper_products(fan: float, widths: Sequence[int], bins: Sequence[int], n_inputs: int) -> float:
    """The same for a window, whose nodes each meet every string of the later inputs."""
    layers = enumerate(reversed(_of_layers(fan, widths, bins)))
    return sum(products * n_inputs**later for later, products in layers) + TRANSITION * fan


def _of_layers(fan: float, widths: Sequence[int], bins: Sequence[int]) -> list[float]:
    branches = max(fan / bins[-1], 2)
    return [width * min(fan, branches * count) for width, count in zip(widths, bins, strict=True)]
