"""The batch fits."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from streamnet.settings.kinds import FIT, Count, Flag, Pair, Several


class FitSettings(BaseModel):
    method: Annotated[
        Literal["mm", "em"],
        Flag("mm, or em to tell a drifting background from triggering.", "mm|em", "Fit", FIT),
    ] = "mm"
    fit_decay: Annotated[
        Literal["no", "network", "node", "pair"] | None,
        Flag(
            "Estimate the decay: no, network, node or pair. Default: no, but network for --counts.",
            "SCOPE",
            "Fit",
            FIT,
        ),
    ] = None
    prior: Annotated[
        Literal["none", "sparse", "paper"],
        Flag("none, sparse to drop weak edges, or the paper's.", "PRIOR", "Fit", FIT),
    ] = "none"
    baseline_prior: Annotated[
        Pair | None,
        Flag("A Gamma prior on each baseline, per bin.", "SHAPE,RATE", "Fit", FIT),
    ] = None
    decay_prior: Annotated[Pair | None, Flag("A Beta prior on each decay.", "C,D", "Fit", FIT)] = (
        None
    )
    max_iterations: Annotated[
        Count | None, Flag("Give up converging after this many.", "N", "Fit", FIT)
    ] = None
    warm_start: Annotated[
        bool, Flag("Start from the online filter's estimate.", "", "Fit", FIT)
    ] = False

    link: Annotated[
        Literal["lgcp", "logistic"],
        Flag("lgcp, or logistic for rates that have a ceiling.", "LINK", "Ensemble EM", FIT),
    ] = "lgcp"
    diffuse: Annotated[
        Several,
        Flag(
            "Let backgrounds spread within a group. Give each node, or top:N influencers.",
            "NODE",
            "Ensemble EM",
            FIT,
        ),
    ] = ()
    particles: Annotated[
        Count | None,
        Flag("Particles per node. More are slower and steadier.", "N", "Ensemble EM", FIT),
    ] = None
    seed: Annotated[
        int, Field(ge=0), Flag("The same seed gives the same result.", "N", "Ensemble EM", FIT)
    ] = 0
