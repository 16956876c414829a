"""How many nodes a session holds and for how long, and what it says of those that retired."""

from dataclasses import replace

from streamnet.ingest.roster import Roster, Tenure
from streamnet.learn.config import Config
from streamnet.learn.shards import most_nodes
from streamnet.model.durations import DAY, format_duration
from streamnet.model.errors import SettingsError
from streamnet.results.result import Result
from streamnet.settings import Settings
from streamnet.settings.lengths import nanoseconds
from streamnet_connectors.wording import counted

_MOST_NODES = 10_000  # in a service, unless --max-nodes is given
_MOST_RESTRICTED_NODES = 1_000_000  # the same, with allowed edges or recipients
_BRIEF_SILENCE = DAY  # a node that made way sooner than this was probably still in use


def live_node_limit(settings: Settings, config: Config, *, has_workers: bool) -> int:
    """Return the most nodes that a service may hold."""
    if config.allowed or settings.to:
        return settings.max_nodes or _MOST_RESTRICTED_NODES
    most = settings.max_nodes or _MOST_NODES
    if has_workers and not settings.all_edges:  # each worker knows its own memory
        return most
    return min(most, most_nodes(config, settings.all_edges))


def tenure_of(settings: Settings, live_limit: int | None) -> Tenure:
    """Return when nodes retire. A service has a `live_limit` of nodes."""
    is_never = settings.forget_after == "never"
    if not live_limit and is_never and settings.max_nodes:
        raise SettingsError(
            "A run rejects no events. Leave out --max-nodes, or --forget-after never."
        )
    tenure = Tenure(live_limit or settings.max_nodes, nanoseconds(settings.forget_after))
    if settings.counts and any(tenure):
        raise SettingsError(
            "A table of counts has its nodes throughout. Leave out --forget-after and --max-nodes."
        )
    return Tenure() if is_never else tenure


def with_retirements(result: Result, roster: Roster) -> Result:
    """Return the result with a note on the nodes that retired, and a warning if too soon."""
    if not roster.retired:
        return result
    note = (
        f"Retired {counted(roster.retired, 'silent node')}. The estimates are from the recent "
        "events of the others."
    )
    result = replace(result, notes=(*result.notes, note))
    silence = (roster.made_way_after or 0) * (result.bin_ns or 0)
    if not 0 < silence < _BRIEF_SILENCE:
        return result
    warning = (
        f"Nodes have made way for new ones after only {format_duration(silence, figures=2)} of "
        "silence, and lost their edges. Raise --max-nodes, or check that --node is not a field "
        "of ids."
    )
    return replace(result, warnings=(*result.warnings, warning))
