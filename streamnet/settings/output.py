"""What is written, and where."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from streamnet.settings.kinds import (
    FILES,
    KAFKA,
    Flag,
    Length,
    Secret,
    Share,
)

MOST_BACKTESTS = 1000


class OutputSettings(BaseModel):
    out: Annotated[Path, Flag("The folder for the results.", "DIR", "Output", FILES)] = Path("out")
    fdr: Annotated[
        Share,
        Flag("The share of the significant edges that may be false.", "SHARE", "Output"),
    ] = 0.05
    horizon: Annotated[
        Length | None,
        Flag("How far forecasts look ahead. Default: 1d, or one bin.", "DURATION", "Output"),
    ] = None
    backtest: Annotated[
        Annotated[int, Field(ge=1, le=MOST_BACKTESTS)] | None,
        Flag(
            "Also forecast each of the last N horizons from what came before.", "N", "Output", FILES
        ),
    ] = None
    all_edges: Annotated[
        bool, Flag("List every pair, not only those with some evidence.", panel="Output")
    ] = False
    pseudonymise: Annotated[
        Secret | None,
        Flag(
            "Hide node names behind this key. Better set as STREAMNET_PSEUDONYMISE.",
            "SECRET",
            "Output",
            secret=True,
        ),
    ] = None
    log_format: Annotated[
        Literal["plain", "json"], Flag("plain or json.", "FORMAT", "Output", KAFKA)
    ] = "plain"
