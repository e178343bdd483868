"""The step that is independent from die to die: on all cores or a Dask cluster, and resumable."""

import hashlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bayesfet.compiler.machine import store, stored
from bayesfet.dc.fitting.start_values import rough_channel
from bayesfet.errors import InputError
from bayesfet.inference.least_squares import minimise_part, normal_prior
from bayesfet.inference.nuts import cores
from bayesfet.progress import tracked
from bayesfet.results.atomic import SCRATCH
from bayesfet.statistics.errors import Channel, ErrorSizes
from bayesfet.statistics.likelihood import Misfit
from bayesfet.statistics.observations import Observations
from bayesfet.statistics.pilot import weigh
from bayesfet.statistics.space import Space
from bayesfet.statistics.summaries import Summaries
from bayesfet.version import __version__

POINTS_PER_BATCH = 16_000
WORKER_WAIT = 30.0


@dataclass(frozen=True)
class Batch:
    """Some units, numbered from 0, with all that is needed to fit them."""

    space: Space
    observed: list[Observations]
    errors: list[ErrorSizes]
    varying: tuple[str, ...]
    centre: np.ndarray
    """The pilot fit's nominal values, (P,)."""
    spreads: np.ndarray
    bend: np.ndarray
    start: np.ndarray
    """(units, P)."""
    tangent: bool = False
    """The summaries are those of the linearised model. Where parameters nearly stand in for each
    other, any other slope would not suit the curvature, and promise an endless gain."""

    def channels(self, u: np.ndarray) -> list[Channel]:
        return weigh(self.space, self.observed, self.errors, u)

    def apart(self, u: np.ndarray) -> tuple[list[Channel], list[Channel]]:
        """The channels of the curves, and that of the anchors if there is one. Anchors make a
        ridge so thin that any step off its tangent leaves it, so they are taken as linear."""
        channels = self.channels(u)
        count = len({channel.name for channel in channels})
        return channels[:count], channels[count:]

    def digest(self) -> str:
        space, digest = self.space, hashlib.sha256()
        settings = (__version__, space.model.name, space.priors, space.fixed, self.errors)
        digest.update(repr((settings, self.varying, self.tangent)).encode())
        arrays = [self.centre, self.spreads, self.bend, self.start]
        for part in self.observed:
            arrays += [
                part.measured,
                part.biases.voltages,
                part.biases.sizes,
                part.unit,
                part.curve,
            ]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:32]


def batch_edges(currents: Observations, units: int) -> list[tuple[int, int]]:
    ends = np.cumsum(np.bincount(currents.unit, minlength=units))
    cuts = np.searchsorted(ends, np.arange(0, ends[-1], POINTS_PER_BATCH), side="right")
    return list(pairwise([*np.unique(cuts).tolist(), units]))


def summarise(batch: Batch) -> Summaries:
    """Fit each unit's varying parameters, and take its likelihood's shape there."""
    places = batch.space.places(batch.varying)
    # A summary is best near the point it is taken at, so that is the unit's posterior mode.
    prior = normal_prior(batch.spreads, batch.centre[places])

    def fit(channels: Sequence[Channel], u: np.ndarray, tolerance: float) -> tuple[np.ndarray, Any]:
        misfit, u = Misfit(batch.space, channels, batch.varying), u.copy()
        found = minimise_part(misfit, u, np.s_[:, places], prior, 40, tolerance)
        return u, found.converged

    with np.errstate(all="ignore"):
        rough, _ = fit([rough_channel(batch.observed[0])], batch.start, 1e-2)
        weighed_at, _ = fit(batch.channels(rough), rough, 1e-2)
        channels = batch.channels(weighed_at)
        u, converged = fit(channels, weighed_at, 1e-5)
        misfit = Misfit(batch.space, channels)
        cost, gradient, hessian = misfit(u, curvature=not batch.tangent)
        if not batch.tangent:
            own = hessian[:, places][:, :, places] + np.diag(batch.spreads**-2.0)
            gradient = _mean_gradient(misfit, u, places, own)
    return Summaries(u, cost, gradient, hessian, converged, weighed_at, batch.bend + 0 * u)


def _mean_gradient(
    misfit: Misfit, u: np.ndarray, places: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Averaged over each unit's posterior, at two points along each axis. The gradient at the mode
    misses the likelihood's skew, and that small bias is the same on every die, so it adds up."""
    values, vectors = np.linalg.eigh(np.nan_to_num(precision))
    axes = vectors * np.sqrt(len(places) / values.clip(1e-2))[:, None, :]
    total = np.zeros(u.shape)
    for axis in np.moveaxis(axes, 2, 0):
        for side in (1, -1):
            moved = u.copy()
            moved[:, places] += side * axis
            total += misfit(moved)[1]
    return total / (2 * len(places))


@contextmanager
def workers(scheduler: str | None) -> Iterator[Callable[..., Any]]:
    """Yields `submit(function, *args)`, whose futures have `result()`."""
    if scheduler is None:
        # The native kernels release the GIL, so threads keep all cores busy with no copying.
        pool = ThreadPoolExecutor(cores())
        try:
            yield pool.submit
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install bayesfet[dask]") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT)
        except TimeoutError:
            cause = f"the Dask scheduler at {scheduler} has had no workers for {WORKER_WAIT:g} s"
            raise InputError(f"{cause}; start one, as in: dask worker {scheduler}") from None
        yield lambda function, *args: client.submit(function, *args, pure=False)


def in_order(futures: Iterator[Any], count: int, description: str, ahead: int) -> Iterator[Any]:
    """The results of futures that are made as needed, at most `ahead` of them in advance."""
    pending: list[Any] = []
    for _ in tracked(range(count), count, description):
        while len(pending) < ahead and (future := next(futures, None)) is not None:
            pending.append(future)
        yield pending.pop(0).result()


@dataclass(frozen=True)
class _Done:
    value: Any

    def result(self) -> Any:
        return self.value


def summarise_all(
    batches: Iterator[Batch], count: int, scheduler: str | None, checkpoint: Path | None
) -> tuple[Summaries, int]:
    """Also returns how many units came from `checkpoint`, a folder of finished batches."""
    paths: list[Path | None] = []
    parts: list[Summaries] = []
    resumed = 0
    with workers(scheduler) as submit:

        def futures() -> Iterator[Any]:
            nonlocal resumed
            for batch in batches:
                path = checkpoint / f"{batch.digest()}.dies" if checkpoint and count > 1 else None
                earlier = _stored(path) if path else None
                paths.append(None if earlier else path)
                resumed += len(batch.start) if earlier else 0
                yield _Done(earlier) if earlier else submit(summarise, batch)

        for part in in_order(futures(), count, "Fitting dies", 256 if scheduler else 2 * cores()):
            if path := paths[len(parts)]:
                content = io.BytesIO()
                np.savez(content, **asdict(part))
                store(path, content.getvalue())
            parts.append(part)
    return Summaries.joined(parts), resumed


def _stored(path: Path) -> Summaries | None:
    content = stored(path)
    return Summaries(**np.load(io.BytesIO(content))) if content else None


def checkpoint_for(out: Path) -> Path:
    """Beside the result folder; or inside it, as on a container's volume, if it must be."""
    out = out.resolve()
    if out.exists() and not os.access(out.parent, os.W_OK):
        return out / f"{SCRATCH}unfinished"
    return out.with_name(f".{out.name}.unfinished")
