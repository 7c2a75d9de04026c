"""Paths that go on from where each system's record ends."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.models.extras.calendar import Factor, mean_factor
from jaxgrp.models.extras.past import Past
from jaxgrp.models.heterogeneity import Record
from jaxgrp.models.model import Model, tail_index
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Progress, batched, in_calls, join, map_members, plan_layout
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.calendar import Calendar, Clock, Distant
from jaxgrp.simulation.fleet import SHARING_SYSTEM_BYTES, Queues, Resources, run_fleets
from jaxgrp.simulation.loop import Walker, run, run_to_end
from jaxgrp.simulation.paths import COUNTING_GROUPS, COUNTING_LANE_BYTES, MOST_EVENTS
from jaxgrp.simulation.present import at_capacity, present_of_fleet
from jaxgrp.simulation.schedules.horizon import NO_LIMIT, FailureTypes
from jaxgrp.simulation.schedules.services import Diary, Service
from jaxgrp.simulation.schedules.upcoming import Downtime, Place, Upcoming
from jaxgrp.simulation.tallies import HAZARD, FailureTimes, Trouble

MOST_SERVICES = 5000
"""A wait that outlasts this many services counts as endless."""
_FEWEST_LANES = 8192
_MOST_JOBS = 2000
"""For each system of a fleet that shares its crews."""
_SETTLED = 2
"""A change within the record is complete this many months after its end."""
_MONTHS_OF_A_WAIT = 24
"""A wait goes month by month for this long, and then on through average months."""
_CERTAIN_FAILURE = 700.0
"""No system survives this much hazard."""


def _clocks_at_ends(history: History) -> Clock:
    moments = months.moments(history, history.calendar.ends)
    return Clock(moments, np.full(len(moments), months.pace_of(history.unit)) / history.use)


def _steady(models: Model, history: History) -> np.ndarray:
    """Under which of a stack the calendar does nothing new after the record's end."""
    steady = np.ones(len(models.coefficients), bool)
    if not models.dated:
        return steady
    now = np.floor(_clocks_at_ends(history).moment.min()) + _SETTLED
    factors = [np.zeros(len(steady)) + models.log_factor(month) for month in (*(now + np.arange(12)), now + 12_000)]
    return (np.ptp(factors, axis=0) < 1e-3) & (True if models.month_variance is None else models.month_variance == 0)


def _distant(models: Model, history: History) -> Distant | None:
    """For each of a stack. It lies beyond any change that is still to come."""
    if not models.dated:
        return None
    month = np.full(len(models.coefficients), np.floor(_clocks_at_ends(history).moment.max()) + _MONTHS_OF_A_WAIT)
    factors = models.extras_like(Factor)  # type: ignore[type-abstract]
    then, for_ever = (np.ones(len(month)) * mean_factor(factors, month[0] + later) for later in (0, 12_000))
    return Distant(np.where(np.isclose(then, for_ever, rtol=1e-3), month, np.inf), then)


class Outlook(NamedTuple):
    """What is supposed of the coming interventions."""

    types: FailureTypes
    services: tuple[Service, ...]
    """With none there is still one, which is never due, so that the kernels are the same."""
    due: Float[np.ndarray, "systems services"]
    """The time to each system's next service of each kind, if that is periodic."""
    every: Float[np.ndarray, "systems services"]
    pasts: tuple[Diary | None, ...]
    """For each kind that is not: every system's diary, on its running clock."""
    downtime: Downtime | None
    pace_error: float
    """The standard error of the log of the mean repair time."""
    busy: Float[np.ndarray, " systems"]
    """How much longer a job that is under way will take."""
    use: Float[np.ndarray, " systems"]
    """Each one's running time in one unit of the calendar's."""
    in_service: Bool[np.ndarray, " systems"]

    def diaries(self) -> tuple[Diary, ...]:
        """Of a periodic service, only the start of the present wait matters."""
        due, every = self.due * self.use[:, None], self.every * self.use[:, None]
        none = np.zeros(len(self.use), np.int32)
        began = np.subtract(due, every, out=np.zeros_like(due), where=every < np.inf)
        return tuple(
            past or Diary(due[:, kind], began[:, kind], began[:, kind], none, none)
            for kind, past in enumerate(self.pasts)
        )


class Counts(NamedTuple):
    """What happens to each system on each path."""

    failures: Float[AnyArray, "paths systems"]
    """inf where they ran away."""
    down: Float[AnyArray, "paths systems"]
    services: Float[AnyArray, "paths systems services"]

    @classmethod
    def of(cls, walkers: Walker) -> "Counts":
        failures = jnp.where(walkers.piled_up | ~walkers.done, jnp.inf, walkers.failures)
        services = jnp.stack([diary.done for diary in walkers.place.diaries], axis=-1, dtype=float)
        return cls(failures, walkers.place.down, services)


class _Lanes(NamedTuple):
    """Lane number n is path n // systems of system n % systems. Path p follows model p modulo their number.

    A lane with a negative number is idle.
    """

    models: Model
    paces: Float[AnyArray, " models"]
    state: Any
    record: Record | None
    survived: Float[AnyArray, "models systems"]
    places: Place
    busy: Float[AnyArray, " systems"]
    in_service: Bool[AnyArray, " systems"]
    model_count: Int[AnyArray, ""]
    system_count: Int[AnyArray, ""]
    key: Key
    clocks: Clock | None
    steady: Bool[AnyArray, " models"]
    distant: Distant | None

    def _clock(self, model: Array, system: Array) -> Clock | None:
        """Where every coming month is the same, it stands still in one of them, which spares the loop their ends."""
        if self.clocks is None:
            return None
        moment, pace, steady = self.clocks.moment[system], self.clocks.pace[system], self.steady[model]
        return Clock(jnp.where(steady, moment + _SETTLED, moment), jnp.where(steady, 0, pace))

    def start(self, schedule: Upcoming, lanes: Int[Array, " lanes"], endless: bool = False) -> tuple[Model, Walker]:
        """`endless` says that the schedule has no horizon."""

        def new(lane: Array) -> tuple[Model, Walker]:
            path, system = jnp.divmod(lane, self.system_count)
            model = path % self.model_count
            state, record = jax.tree.map(lambda leaf: leaf[model, system], (self.state, self.record))
            place = jax.tree.map(lambda leaf: leaf[system], self.places)._replace(pace=self.paces[model])
            walker = Walker.start(derive(self.key, path, system), state, record, -self.survived[model, system], place)
            calendar = Calendar.of(self._clock(model, system), derive(self.key, path))
            if calendar and endless:
                calendar = calendar._replace(distant=jax.tree.map(lambda leaf: leaf[model], self.distant))
            walker = walker._replace(done=~self.in_service[system] | (lane < 0), calendar=calendar)
            own = jax.tree.map(lambda leaf: leaf[model], self.models)
            return own, schedule.after_job(own, walker, None if schedule.downtime is None else self.busy[system])

        return jax.vmap(new)(lanes)


class _Static(NamedTuple):
    failures: int
    """Whose times are kept."""
    block: int


class _Followed(NamedTuple):
    values: Any
    trouble: Trouble
    lost: Int[Array, " groups"]
    """How many of each group's lanes had failures that ran away."""


def _count(static: _Static, shared: tuple[_Lanes, Upcoming], lanes: Array) -> _Followed:
    models, walkers = shared[0].start(shared[1], lanes)
    walkers, _ = run_to_end(models, shared[1], walkers, static.block, MOST_EVENTS, thinning=(8,))
    lost = walkers.piled_up | ~walkers.done
    return _Followed(Counts.of(walkers), Trouble.of(walkers), lost.sum(keepdims=True))


def _count_sharing(
    static: tuple[int, int], shared: tuple[_Lanes, Upcoming, Resources], paths: Int[Array, " paths"]
) -> tuple[Counts, Queues]:
    (systems, block), (lanes, schedule, resources) = static, shared
    started = lanes.start(schedule, (paths[:, None] * systems + jnp.arange(systems, dtype=paths.dtype)[None]).ravel())
    models, walkers = jax.tree.map(lambda leaf: leaf.reshape(len(paths), systems, *leaf.shape[1:]), started)
    models = jax.tree.map(lambda leaf: leaf[:, 0], models)
    walkers, queues = run_fleets(models, schedule, resources, walkers, block, _MOST_JOBS * systems)
    return Counts.of(walkers), queues


def _time(static: _Static, shared: tuple[_Lanes, Upcoming], lanes: Array) -> _Followed:
    failures, block = static
    models, walkers = shared[0].start(shared[1], lanes, endless=True)
    never = jnp.full((len(lanes), failures), jnp.inf)
    walkers, times = run_to_end(
        models, shared[1], walkers, block, failures + MOST_SERVICES, (8,), FailureTimes(), never
    )
    # Where failures pile up, all the rest come at once.
    latest = jnp.max(times, axis=1, where=times < jnp.inf, initial=0, keepdims=True)
    times = jnp.where(walkers.piled_up[:, None] & ~(times < jnp.inf), latest, times)
    trouble = Trouble.of(walkers)._replace(unfinished=jnp.zeros(1, bool))
    return _Followed(times / walkers.place.use[:, None], trouble, walkers.piled_up.sum(keepdims=True))


def _mission_hazard(static: _Static, shared: tuple[_Lanes, Upcoming], lanes: Array) -> _Followed:
    models, walkers = shared[0].start(shared[1], lanes)
    walkers, hazard = run(
        models, shared[1], walkers, HAZARD, jnp.zeros(len(lanes)), block=static.block, most_steps=MOST_EVENTS
    )
    return _Followed(hazard, Trouble.of(walkers), jnp.zeros(1, int))


def _by_path(static: tuple[tuple[int, ...], int], parts: list[list[Any]]) -> Any:
    """The calls of each stack of models, joined and without their padding."""
    (paths, systems), join = static, namespace(parts).concatenate
    stacks = [
        jax.tree.map(lambda *leaves, lanes=count * systems: join(leaves)[:lanes], *calls)
        for count, calls in zip(paths, parts, strict=True)
    ]
    return jax.tree.map(lambda *leaves: join(leaves).reshape(sum(paths), systems, *leaves[0].shape[1:]), *stacks)


def _last_events(static: tuple[int, int], times: AnyArray, factors: AnyArray, offset: AnyArray) -> AnyArray:
    return times[..., static[0] : static[1]] / factors[:, None, None] - offset


def _scaled_counts(_: None, counts: AnyArray, factors: AnyArray) -> AnyArray:
    """Rounded up as often as keeps their mean."""
    xp, (paths, systems) = namespace(counts), counts.shape
    shares = (xp.arange(paths)[:, None] * 3**0.5 + xp.arange(systems)[None] * 2**0.5) % 1
    return xp.floor(counts * factors[:, None] + shares)


def _survival(_: None, hazards: AnyArray, factors: AnyArray) -> tuple[AnyArray, AnyArray]:
    exp, hazards = namespace(hazards).exp, hazards * factors[:, None]
    return exp(-hazards).mean(axis=0), exp(-hazards.sum(axis=1)).mean()


def mean_widening(doubt: float) -> float:
    """The mean of the factor that widens a doubted forecast, and of its inverse."""
    return float(np.exp(doubt**2 / 2))


class Futures(NamedTuple):
    """Results with axes of paths and systems are left on the device."""

    stacks: tuple[_Lanes, ...]
    paths: tuple[int, ...]
    """For each stack of models."""
    outlook: Outlook
    has_mean: np.ndarray
    """Whether each system's waits have a finite mean."""
    strict: bool = True
    """Whether it is an error if failures pile up on most paths."""
    doubt: float = 0.0
    """The log SD of a factor on each path's pace of failure, for what the models do not explain."""

    @classmethod
    def of(cls, stacks: list[Model], history: History, paths: int, outlook: Outlook, key: Key) -> "Futures":
        """The paths are shared equally among all the models of the stacks."""
        rows, lanes, has_mean = history.rows, [], np.ones(history.systems, bool)
        counts = np.array([len(models.coefficients) for models in stacks])
        failures = np.bincount(history.row_life, rows.failed)[history.row_life[history.last_rows], None]
        for number, models in enumerate(stacks):
            multipliers = np.exp(history.present_covariates @ models.coefficients.T)
            has_mean &= np.all(tail_index(models, multipliers, failures) > 1, axis=1)
            models, last = at_capacity(models, history)
            present = present_of_fleet(models, history, len(last))
            use, zeros = take_padded(outlook.use, 0, len(last)), np.zeros(len(last))
            errors = outlook.pace_error * np.random.default_rng(0).standard_normal(len(models.coefficients))
            lanes.append(
                _Lanes(
                    models=models.without(Past),
                    paces=np.exp(errors - outlook.pace_error**2 / 2),
                    state=present.state,
                    record=present.record,
                    survived=present.survived,
                    places=Place(
                        covariates=take_padded(history.present_covariates, 0, len(last)),
                        diaries=take_padded(outlook.diaries(), 0, len(last)),
                        every=use[:, None] * take_padded(outlook.every, 0, len(last)),
                        use=use,
                        pace=zeros,
                        first_failure=zeros,
                        down=zeros,
                    ),
                    busy=take_padded(outlook.busy, 0, len(last)),
                    in_service=take_padded(outlook.in_service, 0, len(last)),
                    model_count=np.int32(counts[number]),
                    system_count=np.int32(history.systems),
                    key=key._replace(low=key.low ^ np.uint32(number)),
                    clocks=take_padded(_clocks_at_ends(history), 0, len(last)) if models.dated else None,
                    steady=_steady(models, history),
                    distant=_distant(models, history),
                )
            )
        edges = np.round(paths * np.cumsum(counts) / counts.sum()).astype(int)
        return cls(tuple(lanes), tuple(np.diff(edges, prepend=0).tolist()), outlook, has_mean)

    def _follow(
        self, function: Callable[..., _Followed], failures: int, schedule: Upcoming, progress: Progress | None
    ) -> Any:
        systems = int(self.stacks[0].system_count)
        # A few extreme draws are part of the uncertainty. Under one model, any runaway path is an error.
        tolerated = 0.5 if sum(int(lanes.model_count) for lanes in self.stacks) > 1 else 0.0

        def follow(lanes: _Lanes, count: int) -> list[Any]:
            lane_bytes = max(COUNTING_LANE_BYTES, 16 * failures)
            layout = plan_layout(max(count, _FEWEST_LANES), lane_bytes, COUNTING_GROUPS)
            groups = -(-count // layout.width)
            kernel = batched(function, _Static(failures, layout.execution.block(2)), layout, quick=False)
            holds_most_paths = count * 2 >= sum(self.paths) * systems

            def work(start: int) -> Any:
                # The last group's filler repeats every lane, since the last may be extreme. Later groups are idle.
                numbers = np.arange(start, start + layout.size, dtype=np.int32) % np.int32(count)
                numbers[groups * layout.width - start :] = -1
                followed = kernel((lanes, schedule), numbers)
                # A short last call is too few lanes to judge by, so its losses count against a whole call.
                lost = np.asarray(followed.lost).sum() / min(layout.size, groups * layout.width)
                if self.strict and holds_most_paths and lost > tolerated:
                    followed.trouble.check(MOST_EVENTS)
                return followed.values

            return in_calls(work, count, layout, progress)

        parts = [follow(lanes, paths * systems) for lanes, paths in zip(self.stacks, self.paths, strict=True)]
        return on_same_device(_by_path, (self.paths, systems), parts)

    def _factors(self) -> np.ndarray:
        """For each path, with a median of 1."""
        shares = (0.5 + np.arange(sum(self.paths)) * (5**0.5 - 1) / 2) % 1
        return np.exp(self.doubt * ndtri(shares))

    def _schedule(self, time: float, quota: int, after_failure: float = 0.0) -> Upcoming:
        outlook, limits = self.outlook, (np.float64(time), np.int32(quota), np.float64(after_failure))
        return Upcoming(*limits, outlook.types, outlook.services, outlook.downtime)

    def survival(self, mission: float) -> tuple[np.ndarray, float]:
        """The chance that each system lasts the mission, and that all do. It needs one path for each model."""
        schedule = self._schedule(mission, 1)._replace(endurance=np.float64(_CERTAIN_FAILURE))
        once = self._replace(paths=tuple(int(lanes.model_count) for lanes in self.stacks))
        hazards = once._follow(_mission_hazard, 0, schedule, None)
        each, every = on_same_device(_survival, None, hazards, once._factors())
        return np.asarray(each), float(np.asarray(every))

    def counts(self, horizon: float, progress: Progress | None = None, after_failure: float = 0.0) -> Counts:
        """Up to the horizon; or for `after_failure` from a first failure, if that comes within the horizon.

        Calls follow the same paths, so the difference of two gives what happens between their horizons.
        """
        counts = self._follow(_count, 0, self._schedule(horizon, NO_LIMIT, after_failure), progress)
        if not self.doubt:
            return counts
        return counts._replace(failures=on_same_device(_scaled_counts, None, counts.failures, self._factors()))

    def counts_sharing(self, horizon: float, resources: Resources) -> tuple[Counts, Queues]:
        """On the same paths, where jobs wait for crews and spares. These results are on the host."""
        systems, parts = int(self.stacks[0].system_count), []
        for lanes, paths in zip(self.stacks, self.paths, strict=True):
            layout = plan_layout(max(paths, _FEWEST_LANES // systems), SHARING_SYSTEM_BYTES * systems)
            kernel = batched(_count_sharing, (systems, layout.execution.block(1)), layout, quick=False)
            work = functools.partial(kernel, (lanes, self._schedule(horizon, NO_LIMIT), resources))
            parts += [map_members(work, np.arange(paths, dtype=np.int32), layout)] if paths else []
        counts, queues = join(parts, sum(self.paths))
        if self.doubt:
            counts = counts._replace(failures=_scaled_counts(None, counts.failures, self._factors()))
        return counts, queues

    def waits(
        self, events: int, progress: Progress | None, skipped: int = 0, offset: float = 0
    ) -> Float[AnyArray, "paths systems events"]:
        """The times of the coming failures, after the first `skipped`, less `offset`."""
        times = self._follow(_time, bucket(skipped + events, 5), self._schedule(np.inf, skipped + events), progress)
        return on_same_device(_last_events, (skipped, skipped + events), times, self._factors(), np.float64(offset))

    def waits_from_new(
        self, history: History, events: int, progress: Progress | None
    ) -> Float[AnyArray, "paths systems events"]:
        """Ferreira's forecast: one system is simulated from new with its observed types, and then on."""
        types, (lanes,) = self.outlook.types, self.stacks
        if len(types.shares) > 1:
            coming = (
                np.full(events, -1) if types.sequence is None else np.resize(types.sequence[: types.length], events)
            )
            types = types.with_sequence(np.concatenate([history.rows.type, coming]))
        new = jax.tree.map(lambda leaf: leaf[0], lanes.models).ageing.new(float)
        state = jax.tree.map(lambda fresh, now: np.broadcast_to(np.asarray(fresh), now.shape), new, lanes.state)
        lanes = lanes._replace(state=state, record=jax.tree.map(np.zeros_like, lanes.record))
        from_new = self._replace(stacks=(lanes,), outlook=self.outlook._replace(types=types))
        return from_new.waits(events, progress, history.failures, history.calendar.ends[0])
