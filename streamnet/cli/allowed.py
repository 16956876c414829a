"""The allowed edges of a recorded feed, whose names can be checked against its nodes."""

from collections.abc import Sequence
from dataclasses import replace

from streamnet.learn.candidates import Candidates, check_names
from streamnet.learn.config import Config
from streamnet.model.errors import SettingsError
from streamnet.session.configure import candidates_of
from streamnet.settings import Settings


def restricted(config: Config, settings: Settings, names: Sequence[str]) -> Config:
    """For a recording, whose nodes are all known."""
    candidates = candidates_of(settings)
    allowed = candidates.over(names) if candidates else None
    if allowed and not len(allowed(0, len(names))[0]):
        check_candidates(candidates, settings, names)
    return replace(config, allowed=allowed)


def check_candidates(
    candidates: Candidates | None, settings: Settings, names: Sequence[str]
) -> None:
    if not candidates:
        return
    label = str(settings.candidates or settings.places)
    try:
        check_names(candidates, names, label, growing=settings.state is not None)
    except SettingsError as error:
        if not settings.pseudonymise:
            raise
        raise SettingsError(
            f"{error} Those are pseudonyms: run without --pseudonymise to see the names."
        ) from None
