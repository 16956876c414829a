"""The online estimator over recorded events."""

import warnings
from typing import Any

from streamnet.api.arguments import settings_of, sources_of
from streamnet.api.messages import naming_arguments
from streamnet.api.result import Result
from streamnet.session.recorded import run_recorded


def run(events: Any, **settings: Any) -> Result:
    """Learn who sets off whom from recorded events, as the command `streamnet run` does.

    `events` is a path, a pandas or Polars frame or an Arrow table with a row per event, or a list
    of those. The keywords are the command's settings, such as `time`, `node`, `dedupe` and
    `half_life`. Files are written only if `out` is given. A mistake raises `ValueError`.

    >>> import polars as pl
    >>> seconds = [start + wait for start in range(0, 10**6, 4999) for wait in (0, 40)]
    >>> mail = pl.DataFrame({"sent": seconds, "sender": ["ann", "bob"] * 201})
    >>> run(mail, time="sent", node="sender", half_life="1m").edges.row(0)[:2]
    ('ann', 'bob')
    """
    with naming_arguments():
        checked = settings_of("run", settings)
        out = checked.out if "out" in checked.model_fields_set else None
        result = Result(run_recorded(sources_of(events), checked, out))
    for warning in result.summary["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return result
