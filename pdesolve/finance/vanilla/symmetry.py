"""Plain options as puts of strike 1, and back."""

from typing import Any

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.finance import vanilla
from pdesolve.finance.vanilla.ladder import Refined
from pdesolve.finance.vanilla.options import RESULTS, Options
from pdesolve.finance.vanilla.unit_puts import BANDED, PUT, SLOPE, Records


def banded(options: Options) -> Any:
    """Where the exercise region has two edges."""
    return options.routes >= BANDED


def as_puts(options: Options) -> Records:
    """The equivalent puts. No option may be `certain`."""
    records = np.empty(len(options.spot), PUT)
    vanilla.put_kernel.reduce(*options, records)
    return records


def from_puts(options: Options, puts: Records, refined: Refined) -> tuple[Array, Array]:
    """The options' results and errors: a row for the price, or one for each of RESULTS if there are Greeks."""
    out = np.empty((2, len(RESULTS) if len(refined.results) > SLOPE else 1, len(options.spot)))
    vanilla.put_kernel.restore(options.american, options.spot, puts, refined.results, refined.errors, out)
    return out[0], out[1]
