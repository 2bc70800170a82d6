"""A stopping region as the fields behind `Solution.boundary`."""

from __future__ import annotations

import numpy as np

from pdesolve.core.answer import Field
from pdesolve.core.arrays import Array


def region_fields(
    times: Array, regions: Array, label: str, unit: str = "", *, dated: bool = False, across: str = "path_state"
) -> dict[str, Field]:
    """The fields that give a method's answer a `boundary`. Times with an empty region are left out.

    Parameters
    ----------
    times, regions
        For each time, the lower and upper end of the region, and optionally of a second part. An end is NaN if
        there is no such part. With a second state, `regions` has a middle axis for it.
    label, unit
        Those of the state.
    dated
        Stopping is allowed on these dates alone, so the boundary is not a curve between them.
    across
        The field that holds the second state's values.

    Returns
    -------
    dict
        Fields to add to an `Answer`'s.

    Examples
    --------
    >>> fields = pdesolve.region_fields(np.array([0.0, 1.0]), np.array([[0, 80.0], [0, 100.0]]), "stock price")
    >>> fields["exercise_upper"].values.tolist()
    [80.0, 100.0]
    """
    present = np.atleast_1d(~np.isnan(regions[..., 0]).all(axis=tuple(range(1, regions.ndim - 1))))
    along, kept = ("exercise_time", across)[: regions.ndim - 1], regions[present]
    fields = {
        "exercise_time": Field(times[present], along[:1], "time", "years"),
        "exercise_lower": Field(kept[..., 0], along, label, unit),
        "exercise_upper": Field(kept[..., 1], along, label, unit),
    }
    if regions.ndim == 2:
        # Exercise on single dates, or after a spell with none, starts a new piece of the curve.
        starts = np.ones(len(times), bool) if dated else np.append(True, ~present[:-1])[: len(times)]
        fields["exercise_piece"] = Field(np.cumsum(starts[present]) + 0.0, along, "unbroken piece of the boundary")
    if not np.isnan(kept[..., 2:]).all():
        fields["second_exercise_lower"] = Field(kept[..., 2], along, label, unit)
        fields["second_exercise_upper"] = Field(kept[..., 3], along, label, unit)
    return fields
