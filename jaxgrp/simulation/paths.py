"""Sample paths of a new system."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxgrp.errors import InputError, PileUpError, require_count, require_level, require_positive
from jaxgrp.history.history import History
from jaxgrp.history.months import Date, Origin
from jaxgrp.history.spans import PLANNED, Spans
from jaxgrp.models.declaration import FINITE
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, is_traced
from jaxgrp.numerics.batching import Layout, Progress, batched, in_calls, join, map_members, plan_layout
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key
from jaxgrp.simulation.loop import Event, run, run_to_end
from jaxgrp.simulation.policies import SERVICES_PILE_UP, Policy, checked_policy
from jaxgrp.simulation.sample import Failures, Setup, set_up
from jaxgrp.simulation.schedules.horizon import Types
from jaxgrp.simulation.tallies import EachStep, StepsSoFar, Trouble, pile_up

if TYPE_CHECKING:
    import pandas as pd

MOST_PATHS = 100_000_000
MOST_STORED = 200_000_000

MOST_EVENTS = 100_000
COUNTING_LANE_BYTES, COUNTING_GROUPS = 1024, 4
_NARROWEST, _RECORDED_ROW_BYTES = 16, 12
_SPAN_BYTES = 64


class Envelope(NamedTuple):
    """Where the time of each failure in turn tends to fall. Each array has one entry for each failure.

    Attributes:
        mean: The mean time.
        lower: The lower limit of a central interval.
        upper: Its upper limit.
    """

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Counted(NamedTuple):
    failures: Int[AnyArray, " paths"]
    services: Int[AnyArray, " paths"] | None


def _count(block: int, shared: tuple[Setup, Key, Array, Array], paths: Int[Array, " lanes"]) -> tuple[Counted, Trouble]:
    setup, key, wanted, most_steps = shared
    walkers = setup.walkers(derive(key, paths))._replace(done=paths >= wanted)
    walkers, _ = run_to_end(setup.model, setup.schedule, walkers, block, most_steps)
    return Counted(walkers.failures, next((one.done for one in walkers.place.diaries), None)), Trouble.of(walkers)


def _spans(rows: int, shared: tuple[Setup, Key], paths: Int[Array, " lanes"]) -> Spans:
    setup, key = shared
    return setup.draw(derive(key, paths), rows)[1]


class _Recorded(NamedTuple):
    steps: StepsSoFar
    """Of values and of types, with a first axis of groups."""
    trouble: Trouble


def _record(static: tuple[int, int, str], shared: tuple[Setup, Key], paths: Int[Array, " lanes"]) -> _Recorded:
    """The `times` or the `gaps` of the failures, and their types if there are several."""
    (rows, block, field), (setup, key) = static, shared
    # Past its last failure a path holds NaN, or inf if it had no horizon and a gap never ended.
    filler, typed = jnp.where(setup.schedule.time < jnp.inf, jnp.nan, jnp.inf), len(setup.schedule.types.shares) > 1

    def keep(event: Event) -> tuple[Array, Array | None]:
        value = jnp.where(event.failed, event.time if field == "times" else event.span.gap, filler)
        return value, event.span.type.astype(jnp.int8) if typed else None

    if not setup.interrupted:
        walkers = setup.walkers(derive(key, paths))
        empty = EachStep.empty(rows, block, len(paths), (filler, jnp.zeros((), jnp.int8) if typed else None))
        walkers, steps = run(setup.model, setup.schedule, walkers, EachStep(keep), empty, block=block, most_steps=rows)
    else:
        walkers, spans = setup.draw(derive(key, paths), rows)
        failures, held = Failures.of(spans, serviced=True), jnp.arange(rows)[None] < walkers.failures[:, None]
        whole = jnp.where(held, getattr(failures, field), filler).T, failures.types.astype(jnp.int8).T
        steps = StepsSoFar(whole, tuple(one[:block] for one in whole), jnp.zeros((), jnp.int32))
    return _Recorded(jax.tree.map(lambda leaf: leaf[None], steps), Trouble.of(walkers))


class Recording(NamedTuple):
    values: Float[np.ndarray, "paths most"]
    types: Int[np.ndarray, "paths most"]


class Source(NamedTuple):
    """All that is needed to draw a path again. It depends on the seed and the path's number alone."""

    setup: Setup
    key: Key
    types: tuple[str, ...]
    origin: Origin | None = None

    def counts(self, paths: int, most_events: int, most_steps: int, progress: Progress | None) -> Counted:
        layout = plan_layout(paths, COUNTING_LANE_BYTES, COUNTING_GROUPS, _NARROWEST)
        kernel = batched(_count, layout.execution.block(2), layout, quick=False)
        shared = (self.setup, self.key, np.uint32(paths), np.int32(most_steps))

        def work(start: int) -> Counted:
            counts, trouble = kernel(shared, np.arange(start, start + layout.size, dtype=np.uint32))
            trouble.check(most_events)
            return jax.tree.map(np.asarray, counts)  # type: ignore[no-any-return]

        counted = join(in_calls(work, paths, layout, progress), paths)
        return jax.tree.map(lambda counts: counts.astype(np.int64), counted)  # type: ignore[no-any-return]

    def record(self, field: str, counts: np.ndarray, others: int, progress: Progress | None) -> Recording:
        """The `times` or `gaps` of the paths that have these counts of failures, and so many `others` among them."""
        paths, most = len(counts), int(counts.max())
        rows = bucket(most + others, 16, 4)
        layout = plan_layout(paths, _RECORDED_ROW_BYTES * rows, 1, min(_NARROWEST, bucket(paths, 1, 1)))
        block = layout.execution.block(1)
        rows = -(-rows // block) * block
        if layout.size < paths:  # The host transposes the results, which is slow at a power of two.
            layout = layout._replace(width=layout.width - layout.width // 32, narrowest=1)
        kernel = batched(_record, (rows, block, field), layout, quick=False)
        whole = Recording(np.empty((paths, most)), np.zeros((paths, most), np.int8))
        # Lanes wait for the longest path of their group, so paths of like length go together.
        by_length = np.argsort(counts.astype(np.min_scalar_type(most)), kind="stable").astype(np.uint32)

        def work(start: int) -> None:
            part = kernel((self.setup, self.key), take_padded(by_length, start, layout.size))
            part.trouble._replace(unfinished=np.False_).check(rows)
            steps = jax.tree.map(np.asarray, part.steps)
            width = steps.earlier[0].shape[-1]
            for group, at in enumerate(range(start, min(paths, start + layout.size), width)):
                own, last = by_length[at : at + width], steps.step[group]
                for target, earlier, latest in zip(whole, steps.earlier, steps.latest, strict=True):
                    if earlier is not None:
                        target[own] = earlier[group, :most, : len(own)].T
                        target[own, last : last + block] = latest[group, : max(0, most - last), : len(own)].T

        in_calls(work, paths, layout, progress)
        return whole

    def spans(self, paths: np.ndarray, rows: int, layout: Layout) -> Spans:
        """Left on the device."""
        return batched(_spans, rows, layout)((self.setup, self.key), paths.astype(np.uint32))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Simulated paths of a new system.

    `times`, `gaps` and `types` have the shape (paths, most failures). They are made on first use, by replaying the same
    random streams, so counting alone takes little memory.

    Attributes:
        counts: The number of failures on each path.
        mean: The mean of `counts`, which estimates the expected number of failures.
        error: The Monte Carlo standard error of `mean`.
        times: The time of each failure since new, and NaN past a path's end. With no horizon, a failure that never
            comes has inf.
        gaps: The time to each failure from the failure before it, filled like `times`.
        types: The type of each failure's repair, and "" past a path's end.
        services: The number of services on each path.
        service_times: Their times, with the shape (paths, most services), and NaN past a path's last.
    """

    counts: np.ndarray
    horizon: float | None
    source: Source
    services: np.ndarray
    _progress: Progress | None = None
    _records: dict[str, Recording] = dataclasses.field(default_factory=dict)

    @property
    def rows(self) -> np.ndarray:
        """The most spans that each path has."""
        return self.counts + self.services + self._month_ends + self._ended()

    @property
    def _month_ends(self) -> int:
        origin = self.source.origin
        return origin.cuts_within(self.horizon) if origin and self.horizon else 0

    @functools.cached_property
    @in_float64
    def service_times(self) -> np.ndarray:
        service, paths, most = self.source.setup.schedule.service, len(self.counts), int(self.services.max())
        if service is None or not most:
            return np.empty((paths, 0))
        if (every := service.policy.fixed_interval) is not None:
            return np.broadcast_to(np.cumsum(np.full(most, every)), (paths, most))
        if paths * most > MOST_STORED:
            raise InputError(f"That is more than {MOST_STORED:,} times of services to hold. Use fewer paths.")
        rows = bucket(int(self.rows.max()), 16, 4)
        layout = plan_layout(paths, _SPAN_BYTES * rows)

        def work(numbers: np.ndarray) -> np.ndarray:
            spans = jax.device_get(self.source.spans(numbers, rows, layout))
            return np.sort(np.where(spans.kind == PLANNED, spans.elapsed + spans.gap, np.nan), axis=1)[:, :most]

        return map_members(work, np.arange(paths), layout, self._progress)

    @in_float64
    def _recorded(self, field: str) -> Recording:
        if field not in self._records:
            paths, most = len(self.counts), int(self.counts.max())
            if paths * most > MOST_STORED:
                raise InputError(f"That is more than {MOST_STORED:,} failure times to hold. Use fewer paths.")
            others = int(self.services.max()) + self._month_ends
            self._records[field] = self.source.record(field, self.counts, others, self._progress)
        return self._records[field]

    @functools.cached_property
    def times(self) -> np.ndarray:
        if self.horizon is None:  # The gaps have been drawn already.
            return np.cumsum(self.gaps, axis=1)
        return self._recorded("times").values

    @property
    def gaps(self) -> np.ndarray:
        return self._recorded("gaps").values

    @property
    def _type_numbers(self) -> np.ndarray:
        return self._recorded(next(iter(self._records), "times")).types

    @property
    def types(self) -> np.ndarray:
        return np.where(np.isnan(self.times), "", np.array(self.source.types)[self._type_numbers])

    @property
    def _service_type(self) -> str:
        service = self.source.setup.schedule.service
        return "" if service is None else self.source.types[service.type]

    @property
    def mean(self) -> float:
        """The expected number of failures."""
        return float(self.counts.mean())

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of `mean`."""
        return float(self.counts.std(ddof=1) / np.sqrt(len(self.counts))) if len(self.counts) > 1 else np.inf

    def envelope(self, level: float = 0.95) -> Envelope:
        """Summarise the time of each failure in turn across the paths.

        Args:
            level: The share of the paths between the limits.

        Returns:
            The mean time of each failure, and the limits of a central interval.

        Raises:
            InputError: If the paths have a horizon, and so may differ in length.
        """
        require_level(level)
        if self.horizon is not None:
            raise InputError("An envelope needs paths of equal length. Simulate with `events` and no horizon.")
        return Envelope(self.times.mean(axis=0), *np.quantile(self.times, [(1 - level) / 2, (1 + level) / 2], axis=0))

    def _ended(self) -> np.ndarray:
        """Which paths ran to the horizon."""
        return (self.horizon is not None) & (self.counts != self.source.setup.schedule.quota)

    def history(self, path: int = 0) -> History:
        """Turn one path into a history.

        Args:
            path: Its number, from 0.

        Returns:
            The history of one system, with any services.
        """
        size = self.counts[path]
        due, planned = self.service_times[path, : self.services[path]], self._service_type
        types = np.array(self.source.types)[self._recorded("times" if len(due) else "gaps").types[path, :size]]
        if len(due):
            event, type = ["failure"] * size + ["planned"] * len(due), [*types, *[planned] * len(due)]
            history = History.from_times([*self.times[path, :size], *due], event=event, type=type, end=self.horizon)
        else:
            end = self.horizon if self._ended()[path] else None
            history = History.from_gaps(self.gaps[path, :size], type=types, end=end)
        return history.starting_at(self.source.origin)

    def to_frame(self) -> "pd.DataFrame":
        """List every path as one system of a fleet.

        Returns:
            A DataFrame with one row for each event, in a form that `jaxgrp.read` takes. With a `start`, it has dates.
        """
        import pandas as pd

        path, step = np.nonzero(~np.isnan(self.times))
        columns: dict[str, Any] = {"system": path + 1, "time": self.times[path, step], "event": "failure"}
        ends = pd.DataFrame({"system": np.flatnonzero(self._ended()) + 1, "time": self.horizon, "event": "end"})
        if len({*self.source.types} - {self._service_type}) > 1 or self.source.types[0] not in (
            "failure",
            self._service_type,
        ):
            columns["type"], ends["type"] = self.types[path, step], ""
        system, number = np.nonzero(~np.isnan(self.service_times))
        due, planned = self.service_times[system, number], self._service_type
        services = pd.DataFrame({"system": system + 1, "time": due, "event": "planned", "type": planned})
        frame = pd.concat([part for part in (pd.DataFrame(columns), services, ends) if len(part)])
        frame = frame.sort_values(["system", "time"], kind="stable", ignore_index=True)
        if origin := self.source.origin:
            frame = frame.assign(time=origin.dates(frame["time"].to_numpy()), in_service=origin.dates(0))
            return frame.rename(columns={"time": "date"})
        return frame

    def __repr__(self) -> str:
        return f"<{len(self.counts):,} paths: {self.mean:.6g} ± {self.error:.2g} failures each>"


@in_float64
def simulate(
    model: Model,
    *,
    horizon: float | None = None,
    events: int | None = None,
    paths: int = 10_000,
    seed: int = 0,
    types: Types = None,
    covariates: Mapping[str, float] | None = None,
    service_every: float | None = None,
    policy: Policy | None = None,
    service_type: str = "planned",
    start: Date | None = None,
    unit: str = "days",
    max_events: int = MOST_EVENTS,
    progress: Progress | None = None,
) -> Paths:
    """Simulate new systems up to a time, or for a number of failures.

    Give `horizon`, `events` or both; with both, a path stops at the sooner.

    Args:
        model: One model. For a batch of them, `vmap` `jaxgrp.pure.sample`.
        horizon: The time at which a path stops.
        events: The number of failures after which a path stops.
        paths: The number of systems to simulate.
        seed: The random seed. A path's draws depend on it and on the path's number alone.
        types: The types of the repairs: a sequence, repeated as needed, or a dict with the share of each. A rule that
            tells types apart needs them. Any other rule ignores them; to label its events, give its `repair` as a dict
            with equal values.
        covariates: The value of each of the model's covariates.
        service_every: The interval between planned interventions, which go on up to the horizon. It needs a `horizon`,
            no `events`, and any `types` as shares. None plans nothing.
        policy: When to service, from `jaxgrp.policies`, in place of `service_every` and with the same needs.
        service_type: The type of those interventions.
        start: The date of time 0, such as "2021-01-01". A season, a change or months that differ need it, and with it
            any model's histories have dates. It needs a `horizon`, and no `events`. Each path has its own good
            and bad months.
        unit: The unit of time on that calendar.
        max_events: The most failures that one path may have before the horizon.
        progress: Called with the amount of work done and the total.

    Returns:
        The paths.

    Raises:
        PileUpError: If failures or services pile up, or a path passes `max_events`. No path is ever cut short.
    """
    if is_traced((model, horizon, service_every, policy, covariates, seed)):
        raise InputError("simulate runs on the host. Inside jit, vmap or grad, use jaxgrp.pure.sample.")
    for name, value in (("horizon", horizon), ("service_every", service_every)):
        if value is not None:
            require_positive(name, value)
    require_count("paths", paths, MOST_PATHS)
    for name, value in (covariates or {}).items():
        FINITE.check(f"The covariate {name!r}", value)
    require_count("max_events", max_events, MOST_STORED)
    if events is not None:
        require_count("events", events, MOST_STORED // paths)
    origin = Origin.of(start, unit)
    policy = checked_policy(policy, service_every)
    setup, labels = set_up(model, horizon, events, types, covariates, policy, service_type, origin)
    if policy is not None:  # A threshold may have been worked out on a device.
        setup = jax.device_get(setup)
    source, no_services = Source(setup, purpose_key(seed, Purpose.SIMULATION), labels, origin), np.zeros(paths, int)
    if horizon is None:
        result = Paths(np.full(paths, events), None, source, no_services, progress)
        if np.any(result.gaps == 0):
            raise pile_up()
        return result
    every = policy.fixed_interval if policy else np.inf
    services = max_events if every is None else int(horizon / every)
    require_count("The number of services", services, max_events, least=0)
    cuts = origin.cuts_within(horizon) if origin else 0
    require_count("The number of months", cuts, max_events, least=0)
    try:
        counted = source.counts(paths, max_events, (events or max_events) + services + cuts + 1, progress)
    except PileUpError as error:
        raise PileUpError(f"{error}{SERVICES_PILE_UP * (every is None)}") from None
    done = no_services if counted.services is None else counted.services
    return Paths(counted.failures, float(horizon), source, done)
