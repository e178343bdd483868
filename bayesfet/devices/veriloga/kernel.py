"""A device's expressions as native code over many points."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from bayesfet.compiler.graph import Graph, Node
from bayesfet.compiler.iteration import reached, rebuilt, value_in
from bayesfet.compiler.program import Program
from bayesfet.devices.biases import VOLTAGES, Biases
from bayesfet.devices.meter import METER, required
from bayesfet.devices.quantities import is_metered
from bayesfet.devices.veriloga.device import Device, Specialised, building, rows_at

_POINTS_PER_THREAD = 10_000


class Kernel:
    """Gives a row for each quantity, and then the first one's slopes."""

    def __init__(
        self,
        device: Device,
        fixed: Mapping[str, float],
        free: tuple[str, ...],
        biases: Biases,
        quantities: Sequence[str],
        along: Sequence[str],
    ):
        (rows, which), of_points = rows_at(biases), biases.voltages
        if is_metered(quantities):
            of_points = np.vstack([of_points, required(biases.meter)])
        # One program serves every fit of some of the free parameters.
        offered = (*free, *VOLTAGES) if along else ()
        with building():
            special = device.specialised(device.moved(fixed), free, rows)
            if (key := (tuple(quantities), offered)) not in special.programs:
                special.programs[key] = _program(special, free, *key)
        program, tables, group = special.programs[key]
        place = np.array([special.rows[row] for row in rows])[which]
        self._tables = np.ravel([special.tables[leaf][place] for leaf in tables])
        self._free, self._groups = free, len(place)
        wanted = [*range(len(quantities)), *(len(quantities) + offered.index(n) for n in along)]
        # A slice copies nothing.
        self._rows = slice(len(wanted)) if wanted == [*range(len(wanted))] else wanted
        self._points, lanes = len(biases.group), program.lanes
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = max(min(cores or 1, self._points // _POINTS_PER_THREAD), 1)
        edges = np.linspace(0, -(-self._points // lanes), threads + 1).astype(int) * lanes
        self._pieces = []
        for start, end in pairwise(edges):
            # Spare lanes repeat the last point, so that no loop waits for nonsense.
            own = np.minimum(np.arange(start, end), self._points - 1)
            bound = program.bind(
                {group: biases.group[own]}, {"points": len(own), "groups": len(place)}
            )
            self._pieces.append((bound, of_points[:, own].ravel()))

    def __call__(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        """Each value is a number, or one for each group."""
        free = np.empty((len(self._free), self._groups))
        for row, name in zip(free, self._free, strict=True):
            row[:] = values[name]

        def run(k: int) -> np.ndarray:
            bound, voltages = self._pieces[k]
            result = bound(np.concatenate([free.ravel(), self._tables, voltages]))
            return result.reshape(len(bound.program.outputs), -1)[self._rows]

        if len(self._pieces) == 1:
            return run(0)[:, : self._points]
        with ThreadPoolExecutor(len(self._pieces)) as pool:
            return np.hstack([*pool.map(run, range(len(self._pieces)))])[:, : self._points]


def _program(
    special: Specialised, free: tuple[str, ...], quantities: tuple[str, ...], along: tuple[str, ...]
) -> tuple[Program, list[Node], Node]:
    """Also the tables that it reads, and its data: each point's group."""
    outputs, graph = special.expressions(quantities, along), Graph()
    graph.has_long_branches = True
    tables = [node for node in reached(outputs, value_in) if node in special.tables]
    of_groups = [*(special.leaves[name] for name in free), *tables]
    arguments = [graph.argument(str(k), "groups") for k in range(len(of_groups))]
    group = graph.data("group", "points")
    inputs = {
        leaf: graph.gather(own, group) for leaf, own in zip(of_groups, arguments, strict=True)
    }
    # As data, the voltages would leave a card with nothing free to be worked out in NumPy.
    names = VOLTAGES + METER * is_metered(quantities)
    voltages = {special.leaves[name]: graph.argument(name, "points") for name in names}
    results = [graph.spread(node, "points") for node in rebuilt(outputs, inputs | voltages, graph)]
    return Program([*arguments, *voltages.values()], results), tables, group
