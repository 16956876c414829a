"""The flags that say how one source is read. A state keeps them for as long as it reads it."""

from collections.abc import Sequence
from typing import Any

from streamnet.model.errors import SettingsError
from streamnet.session.inputs import pseudonyms_of
from streamnet.settings import Settings, flag_name, kept_on_resume
from streamnet.state.schema.session import SavedSource

_READING = kept_on_resume("per source")


def reading_of(settings: Settings) -> dict[str, Any]:
    """Return these flags as JSON values.

    A --where may hold a node's name, so with pseudonyms only its keyed hash is kept.
    """
    flags = {name: getattr(settings, name) for name in _READING}
    flags |= {"time": list(settings.time), "to": list(settings.to), "where": sorted(settings.where)}
    if settings.where and (pseudonyms := pseudonyms_of(settings)):
        (flags["where"],) = pseudonyms(("\n".join(flags["where"]),))
    return flags


def read_as_before(settings: Settings, source: SavedSource | None) -> tuple[Settings, list[str]]:
    """Return the settings with the saved flags in the gaps, and a warning for each change."""
    given = {name: getattr(settings, name) for name in _READING}
    given = {name: _unless_empty(value) for name, value in given.items()}
    kept = source.reading if source else {}
    for name in kept.keys() - settings.model_fields_set:
        if name == "where" and isinstance(kept[name], str):
            raise SettingsError(
                f"The state in {settings.state} was reading this source with --where, and does "
                'not hold its values. Give it again, or --where "" to keep every record.'
            )
        given[name] = tuple(kept[name]) if isinstance(kept[name], list) else kept[name]
    settings = settings.model_copy(update=given)
    now = reading_of(settings)
    changed = [name for name in kept if kept[name] != now[name]]
    if source and "id" in changed and "sweep" in source.position and not source.rewind_point:
        raise SettingsError(
            f"The state in {settings.state} was reading this source {_shown('id', kept['id'])}, "
            "and knows its records by that. Use the same, or start afresh with another --state."
        )
    return settings, [_change(name, kept[name], now[name]) for name in changed]


def _unless_empty(value: Any) -> Any:
    """An empty value drops a saved flag."""
    return tuple(filter(None, value)) if isinstance(value, tuple) else value or None


def _change(name: str, old: Any, new: Any) -> str:
    if name == "where":  # its values stay out of logs
        how = "with another --where" if old else "without --where"
        return f"This source was read {how}. What was learnt from it stays."
    return (
        f"This source was read {_shown(name, old)}, and is now read {_shown(name, new)}. What was "
        "learnt from it stays."
    )


def _shown(name: str, value: str | Sequence[str] | None) -> str:
    if not value:
        return f"without {flag_name(name)}"
    values = [value] if isinstance(value, str) else value
    return "with " + " ".join(f"{flag_name(name)} {one}" for one in values)
