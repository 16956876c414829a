"""From the settings and a time scale to what an estimator is told."""

from dataclasses import replace

from streamnet.filters.base import Prior
from streamnet.fits.ensemble import EMOptions
from streamnet.fits.mm import MMOptions
from streamnet.learn.batch import BatchOptions
from streamnet.learn.config import Checks, Config, RefitSchedule
from streamnet.model.durations import DAY
from streamnet.model.errors import SettingsError
from streamnet.settings import Settings, flag_name
from streamnet.settings.lengths import in_bins, nanoseconds
from streamnet.timescale.scale import TimeScale

# The usual interval between refits and their usual window: a duration, or else so many bins.
_REFIT_EVERY = 7 * DAY
_FEWEST_BINS_BETWEEN_REFITS = 50
_REFIT_WINDOW = 90 * DAY
_FEWEST_BINS_IN_A_WINDOW = 500


def config_of(settings: Settings, scale: TimeScale, *, live: bool) -> Config:
    """Return the estimator's configuration. A `live` one has refits unless they are turned off."""
    horizon = in_bins("--horizon", settings.horizon, scale.bin_ns)
    config = Config(
        decay=scale.decay,
        bin_ns=scale.bin_ns,
        tabular=settings.counts,
        season=settings.season,
        model=settings.model,
        timezone=settings.timezone,
        memory=in_bins("--memory", settings.memory, scale.bin_ns),
        form=settings.filter,
        prior=Prior(settings.initial_weight, settings.initial_variance, settings.drift),
        checks=Checks(settings.fdr, max(round(horizon), 1) if horizon else None),
        shards=settings.shards,
        recipients=bool(settings.to),
    )
    if settings.to:
        if settings.filter == "full" or settings.drift:
            raise SettingsError(
                "With --to each pair has an estimate of its own, as in the diagonal filter. "
                "Leave out --filter full and --drift."
            )
        return config
    return replace(config, refits=_refit_schedule(settings, config, live))


def asks_for_refits(settings: Settings) -> bool:
    given = settings.model_fields_set & {"refit", "refit_every", "refit_window"}
    return bool(given) and settings.refit_every != "never"


def _refit_schedule(settings: Settings, config: Config, live: bool) -> RefitSchedule | None:
    """A run has refits once any refit setting is given. With a state it keeps their window."""
    wanted = asks_for_refits(settings) or (live and settings.refit_every != "never")
    if not wanted and settings.state is None:
        return None
    if (bin_ns := config.bin_ns) is None:
        raise SettingsError(
            "Refits need to know how long a row is, and the table has no dates. Add --bin."
        )
    every = max(_REFIT_EVERY // bin_ns, _FEWEST_BINS_BETWEEN_REFITS)
    if given := nanoseconds(settings.refit_every):
        every = given // bin_ns
    window = max(_REFIT_WINDOW // bin_ns, _FEWEST_BINS_IN_A_WINDOW)
    if config.memory:  # a refit should not bring back what the filter was told to forget
        window = min(window, max(round(3 * config.memory), 2))
    if given := nanoseconds(settings.refit_window):
        window = given // bin_ns
    return RefitSchedule(
        every=every if wanted else None,
        window=window,
        method=settings.refit,
        only_when_new=settings.refit_every is None and settings.refit == "mm",
    )


def batch_options(settings: Settings) -> BatchOptions:
    """Return the options of a batch fit. `max_iterations` limits the method that was named."""
    is_em = settings.method == "em"
    if not is_em and (settings.diffuse or settings.link != "lgcp"):
        raise SettingsError("--diffuse and --link belong to ensemble EM. Set the method to em.")
    if not is_em and settings.particles is not None:
        raise SettingsError("--particles belongs to ensemble EM. Set the method to em.")
    if settings.to:
        _check_plain_mm(settings)
    scale_given = settings.half_life or settings.decay
    by_likelihood = (
        (settings.counts and not is_em) or settings.tune == "likelihood" or settings.decay_prior
    )
    fit_decay = settings.fit_decay or (
        "network" if by_likelihood and not (scale_given or settings.to) else "no"
    )
    mm = MMOptions(fit_decay, settings.prior, settings.baseline_prior, settings.decay_prior)
    em = EMOptions(settings.link, seed=settings.seed)
    if settings.particles is not None:
        em = replace(em, particles=settings.particles)
    if settings.max_iterations is not None and is_em:
        em = replace(em, max_iterations=settings.max_iterations)
    elif settings.max_iterations is not None:
        mm = replace(mm, max_iterations=settings.max_iterations)
    return BatchOptions(settings.method, mm, settings.warm_start, em, settings.diffuse)


def _check_plain_mm(settings: Settings) -> None:
    """Refuse the options that a fit with recipients does not have."""
    plain = {"method": "mm", "fit_decay": "no", "prior": "none", "warm_start": False}
    for name in (*plain, "baseline_prior", "decay_prior"):
        if getattr(settings, name) not in (None, plain.get(name)):
            raise SettingsError(
                f"With --to, a fit is by plain MM at one half-life. Leave out {flag_name(name)}."
            )
