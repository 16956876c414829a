"""Starting from a checkpoint. Its settings fill in the gaps, and must not be contradicted."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from streamnet.cluster.shard_store import ShardStore
from streamnet.learn.candidates import restored, same
from streamnet.learn.config import Config, RefitSchedule
from streamnet.model.durations import DAY, format_duration, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for, half_life_for
from streamnet.session.configure import candidates_of, config_of
from streamnet.session.inputs import nanoseconds, pseudonyms_of
from streamnet.session.session import LearnerFactory, Session
from streamnet.settings import Settings, flag_name
from streamnet.state.schema.deployment import ShardReport
from streamnet.state.schema.session import Checkpoint
from streamnet.timescale.choice import TimeScale
from streamnet_connectors.grid import metres_in

_LASTING = (
    *("bin", "half_life", "decay", "season", "timezone", "dedupe", "memory", "filter"),
    *("initial_weight", "initial_variance", "drift", "grid"),
)


def lasting(settings: Settings, config: Config) -> dict[str, Any]:
    """The settings that a checkpoint is bound to, with nothing left to a rule of thumb."""
    assert config.bin_ns is not None
    pseudonyms = pseudonyms_of(settings)
    exact = format_duration(config.bin_ns)
    if "e" in exact or parse_duration(exact) != config.bin_ns:
        exact = f"{Decimal(config.bin_ns).scaleb(-9):f}s"
    shown = format_duration(config.bin_ns * half_life_for(config.decay))
    half_life = next(
        (
            text
            for text in (settings.half_life, None if "e" in shown else shown)
            if text and decay_for(parse_duration(text) / config.bin_ns) == config.decay
        ),
        None,
    )
    return {name: getattr(settings, name) for name in _LASTING} | {
        "bin": exact,
        "half_life": half_life,
        "decay": None if half_life else config.decay,
        "pseudonymise": pseudonyms and pseudonyms.fingerprint(),
    }


def has_events(state: Checkpoint) -> bool:
    ingest = state.model.ingest
    return bool(ingest.closed_events or len(ingest.binner.times))


def resumed(settings: Settings, state: Checkpoint) -> Settings:
    """The settings, with the checkpoint's in place of those that were not given."""
    saved, pseudonyms = dict(state.settings), pseudonyms_of(settings)
    if (pseudonyms and pseudonyms.fingerprint()) != saved["pseudonymise"]:
        made = "with another --pseudonymise key" if pseudonyms else "with --pseudonymise"
        raise _contradiction(settings, made if saved["pseudonymise"] else "without --pseudonymise")
    bin_ns = parse_duration(saved["bin"])

    def meaning(name: str, value: Any) -> Any:
        if name == "grid":
            return value and metres_in(value)
        if name == "half_life":
            return decay_for(parse_duration(value) / bin_ns)
        return nanoseconds(value) if name in ("bin", "memory") else value

    scale = "half_life" if saved["half_life"] else "decay"
    for name in _LASTING:
        given, kept = getattr(settings, name), scale if name in ("half_life", "decay") else name
        if name not in settings.model_fields_set or given is None:
            continue
        if meaning(name, given) == meaning(kept, saved[kept]):
            continue
        was = f"with {flag_name(kept)} {saved[kept]}"
        if name in ("timezone", "grid") and not has_events(state):
            saved[name] = given  # it may be why no record could be used
            continue
        if name == "timezone" and _same_clocks(given, saved[name]):
            continue
        if saved[kept] == "auto" and (choice := _choices(settings, state).get(name)):
            if given == choice:
                # A warm-up that is not over could still choose otherwise.
                saved[name] = (
                    given if state.model.estimator and state.model.estimator.warm_up else "auto"
                )
                continue
            was += f", which chose {choice}"
        unset = saved[kept] is None or saved[kept] is False
        made = f"without {flag_name(name)}" if unset else f"{was}, not {flag_name(name)} {given}"
        raise _contradiction(settings, made)
    return settings.model_copy(update={name: saved[name] for name in _LASTING})


def _same_clocks(*names: str) -> bool:
    """Whether zones agree on every day from 1970 to 2040, as two names for one zone do."""
    first, second = (Config(0.5, timezone=name).zone() for name in names)
    days = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(day) for day in range(70 * 365))
    return all(d.astimezone(first).utcoffset() == d.astimezone(second).utcoffset() for d in days)


def _choices(settings: Settings, state: Checkpoint) -> dict[str, str]:
    """What `auto` has chosen so far. In a deployment, only the shards know."""
    if state.model.estimator and (loop := state.model.estimator.loop):
        return {"season": loop.plan.season, "filter": loop.plan.form}
    report = ShardStore(settings.state, 0, ShardReport).latest() if settings.state else None
    if report and report.summary.method:
        return {"season": report.summary.season, "filter": report.summary.method}
    return {}


def _contradiction(settings: Settings, made: str) -> SettingsError:
    return SettingsError(
        f"The state in {settings.state} was made {made}. Use the same setting, or start afresh "
        "with another --state."
    )


def engine_for(
    settings: Settings,
    scale: TimeScale,
    saved: Checkpoint | None,
    live: bool,
    sink: LearnerFactory | None = None,
) -> Session:
    """With a `sink`, it is the intake of a deployment."""
    candidates = candidates_of(settings)
    if saved:
        _check_shards(
            settings, saved.model.publisher.shards if saved.model.publisher else None, bool(sink)
        )
        kept = restored(saved.model.candidates)
        if candidates and not same(candidates, kept):
            raise _contradiction(settings, "with other allowed edges")
        candidates = kept
    configure = partial(online_config, settings, live=live)
    session = Session(scale, configure, settings.dedupe, candidates, *[sink] if sink else [])
    if saved:
        session.restore(saved.model)
    return session


def _check_shards(settings: Settings, saved: int | None, is_intake: bool) -> None:
    wanted = (settings.shards or saved or 1) if is_intake else None
    if saved != wanted:
        kind = f"a deployment of {saved} shards" if saved else "a single process"
        raise SettingsError(
            f"The state in {settings.state} is that of {kind}. Convert it first: streamnet split "
            f"{settings.state} NEW_FOLDER" + (f" --shards {wanted}" if wanted else "")
        )


def online_config(settings: Settings, scale: TimeScale, live: bool) -> Config:
    """With refits: on by default in the service, and in a run once any refit setting is given."""
    config, bin_ns = config_of(settings, scale), scale.bin_ns
    asked = bool(settings.model_fields_set & {"refit", "refit_every", "refit_window"})
    wanted = (live or asked) and settings.refit_every != "never"
    if not wanted and settings.state is None:
        return config
    if bin_ns is None:
        raise SettingsError(
            "Refits need to know how long a row is, and the table has no dates. Add --bin."
        )
    every = (nanoseconds(settings.refit_every) or max(7 * DAY, 50 * bin_ns)) // bin_ns
    usual = max(90 * DAY // bin_ns, 500)
    if config.memory:  # a refit should not bring back what the filter was told to forget
        usual = min(usual, max(round(3 * config.memory), 2))
    window = parse_duration(settings.refit_window) // bin_ns if settings.refit_window else usual
    only_when_new = settings.refit_every is None and settings.refit == "mm"
    return replace(
        config,
        refits=RefitSchedule(every if wanted else None, window, settings.refit, only_when_new),
    )
