"""Starting from a checkpoint. Its settings fill in the gaps, and must not be contradicted."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from streamnet.learn.candidates import Candidates, restored, same
from streamnet.model.durations import format_duration, parse_duration, zone_named
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for, half_life_for
from streamnet.session.inputs import pseudonyms_of
from streamnet.settings import Settings, flag_name, kept_on_resume
from streamnet.settings.lengths import nanoseconds
from streamnet.state.schema.session import Checkpoint, SavedSettings
from streamnet.timescale.scale import TimeScale
from streamnet_connectors.grid import metres_in

_CHANGEABLE = kept_on_resume("until changed")
_FROZEN = *kept_on_resume("frozen"), *_CHANGEABLE


def frozen_settings(settings: Settings, scale: TimeScale) -> SavedSettings:
    """Return the settings that a checkpoint is bound to, with its time scale written exactly."""
    assert scale.bin_ns is not None
    half_life = _exact_half_life(settings, scale.bin_ns, scale.decay)
    pseudonyms = pseudonyms_of(settings)
    return {name: getattr(settings, name) for name in _FROZEN} | {
        "bin": _exact_duration(scale.bin_ns),
        "half_life": half_life,
        "decay": None if half_life else scale.decay,
        "pseudonymise": pseudonyms.fingerprint() if pseudonyms else None,
    }


def _exact_duration(length_ns: int) -> str:
    rounded = format_duration(length_ns)
    if "e" not in rounded and parse_duration(rounded) == length_ns:
        return rounded
    return f"{Decimal(length_ns).scaleb(-9):f}s"


def _exact_half_life(settings: Settings, bin_ns: int, decay: float) -> str | None:
    """Return a duration that gives exactly this decay, if one that reads well does."""
    rounded = format_duration(bin_ns * half_life_for(decay))
    for text in (settings.half_life, None if "e" in rounded else rounded):
        if text and decay_for(parse_duration(text) / bin_ns) == decay:
            return text
    return None


def resumed(
    settings: Settings, state: Checkpoint, chosen_by_shards: Mapping[str, str] | None = None
) -> Settings:
    """Return the settings with the checkpoint's frozen ones, or refuse a contradiction.

    In a deployment only the shards know what `auto` has chosen for the season and the filter.
    """
    check_pseudonyms(settings, state.settings["pseudonymise"])
    # A setting that is newer than the checkpoint had its default there.
    saved = {
        name: state.settings.get(name, Settings.model_fields[name].default) for name in _FROZEN
    }
    chosen = chosen_by_shards or _chosen_by_auto(state)
    still_choosing = bool(state.model.estimator and state.model.estimator.warm_up)
    for name in _FROZEN:
        given = getattr(settings, name)
        if name not in settings.model_fields_set or given is None or _agrees(name, given, saved):
            continue
        if name == "memory":
            saved[name] = given
        elif name in _CHANGEABLE:
            saved |= {"half_life": settings.half_life, "decay": settings.decay}
        elif name in ("timezone", "grid") and not _has_events(state):
            saved[name] = given  # it may be why no record could be used
        elif saved[name] == "auto" and given == chosen.get(name):
            saved[name] = given if still_choosing else "auto"
        else:
            raise _contradiction(settings, _difference(name, given, saved, chosen))
    return settings.model_copy(update=saved)


def as_saved(settings: Settings, state: Checkpoint) -> Settings:
    """Return resumed settings with the half-life and the memory that the state has had so far."""
    return settings.model_copy(update={name: state.settings[name] for name in _CHANGEABLE})


def check_pseudonyms(settings: Settings, fingerprint: str | None) -> None:
    pseudonyms = pseudonyms_of(settings)
    if (pseudonyms.fingerprint() if pseudonyms else None) == fingerprint:
        return
    if fingerprint is None:
        raise _contradiction(settings, "without --pseudonymise")
    made = "with another --pseudonymise key" if pseudonyms else "with --pseudonymise"
    raise _contradiction(settings, made)


def _saved_name(name: str, saved: SavedSettings) -> str:
    """The half-life and the decay are one setting, which a state keeps under one of the names."""
    if name in ("half_life", "decay"):
        return "half_life" if saved["half_life"] else "decay"
    return name


def _agrees(name: str, given: Any, saved: SavedSettings) -> bool:
    """Whether a given setting means the same as the saved one, however it is written."""

    def meaning(name: str, value: Any) -> Any:
        if name == "grid":
            return value and metres_in(value)
        if name == "half_life":
            return decay_for(parse_duration(value) / parse_duration(saved["bin"]))
        return nanoseconds(value) if name in ("bin", "memory") else value

    kept = _saved_name(name, saved)
    if meaning(name, given) == meaning(kept, saved[kept]):
        return True
    return name == "timezone" and _same_clocks(given, saved[name])


def _difference(name: str, given: Any, saved: SavedSettings, chosen: Mapping[str, str]) -> str:
    if saved[name] is None or saved[name] is False:
        return f"without {flag_name(name)}"
    was = f"with {flag_name(name)} {saved[name]}"
    if saved[name] == "auto" and name in chosen:
        was += f", which chose {chosen[name]}"
    return f"{was}, not {flag_name(name)} {given}"


def _has_events(state: Checkpoint) -> bool:
    ingest = state.model.ingest
    return bool(ingest.closed_events or len(ingest.binner.times))


def _same_clocks(first_name: str, second_name: str) -> bool:
    """Whether zones agree on every day from 1970 to 2040, as two names for one zone do."""
    first = zone_named(first_name)
    second = zone_named(second_name)
    days = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(day) for day in range(70 * 365))
    return all(d.astimezone(first).utcoffset() == d.astimezone(second).utcoffset() for d in days)


def _chosen_by_auto(state: Checkpoint) -> dict[str, str]:
    if state.model.estimator and (loop := state.model.estimator.loop):
        return {"season": loop.plan.season, "filter": loop.plan.form}
    return {}


def _contradiction(settings: Settings, made: str) -> SettingsError:
    return SettingsError(
        f"The state in {settings.state} was made {made}. Use the same setting, or start afresh "
        "with another --state."
    )


def saved_candidates(
    settings: Settings, state: Checkpoint, given: Candidates | None
) -> Candidates | None:
    """Return the checkpoint's allowed edges, or refuse others."""
    kept = restored(state.model.candidates)
    if given and not same(given, kept):
        raise _contradiction(settings, "with other allowed edges")
    return kept


def check_recipients_and_aliases(settings: Settings, state: Checkpoint) -> None:
    """Refuse to go on with events that would mean something else than the earlier ones."""
    if bool(state.model.ingest.binner.recipients) != bool(settings.to):
        raise _contradiction(settings, "without --to" if settings.to else "with --to")
    if state.model.has_aliases and settings.aliases is None:
        raise _contradiction(settings, "with --aliases")


def check_shards(settings: Settings, state: Checkpoint, *, is_intake: bool) -> None:
    """Refuse a state that is split in another way than this process needs."""
    saved = state.model.publisher.shards if state.model.publisher else None
    wanted = (settings.shards or saved or 1) if is_intake else None
    if saved != wanted:
        kind = f"a deployment of {saved} shards" if saved else "a single process"
        raise SettingsError(
            f"The state in {settings.state} is that of {kind}. Convert it first: streamnet split "
            f"{settings.state} NEW_FOLDER" + (f" --shards {wanted}" if wanted else "")
        )
