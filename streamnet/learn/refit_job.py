"""One refit of a window, on a thread of its own."""

import threading
import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamnet.fits.design import design_for
from streamnet.fits.ensemble import EMFit, EMOptions, fit_em
from streamnet.fits.mm import MMFit, MMOptions
from streamnet.fits.solver import ROUGH
from streamnet.fits.terms import relative_information
from streamnet.learn.machine import checked_mm, cores, memory_bytes
from streamnet.model.features import BASELINE
from streamnet.model.history import History
from streamnet.model.posterior import BatchEstimate

# A rough fit is enough, since the filter carries on from it.
_MM = MMOptions(prior="sparse", sparsity=1.0, tolerance=ROUGH)


@dataclass(frozen=True)
class Refit:
    """The estimates that one refit found, and the whole fit if it was by ensemble EM."""

    estimates: list[BatchEstimate]  # MM's, and then EM's
    em: EMFit | None


class _Cancelled(Exception):
    """Raised on the job's thread, to leave a fit that is no longer wanted."""

    pass


class RefitJob:
    """Fits a history on a thread that starts at once, and leaves a fit or an error in `outcome`.

    Its result depends on its arguments alone, so a restart can simply run it again. With
    `correlated`, each estimate also gets the information matrices that the full filter needs.
    """

    def __init__(
        self, history: History, decay: float, method: Literal["mm", "em"], correlated: bool
    ) -> None:
        self.outcome: Refit | Exception | None = None
        self.seconds = 0.0
        self._cancelled = False
        self._thread = threading.Thread(
            target=self._run,
            args=(history, decay, method, correlated),
            name="streamnet-refit",
            daemon=True,
        )
        self._thread.start()

    def finished(self, wait: bool) -> bool:
        """Return whether the job has ended, after waiting for that if `wait` is true."""
        if wait:
            self._thread.join()
        return not self._thread.is_alive()

    def cancel(self) -> None:
        """Stop after the node in hand."""
        self._cancelled = True
        self._thread.join(5)

    def _stop_if_cancelled(self, done: int) -> None:
        if self._cancelled:
            raise _Cancelled

    def _run(self, history: History, decay: float, method: str, correlated: bool) -> None:
        began = time.perf_counter()
        try:
            self.outcome = self._fit(history, decay, method, correlated)
        except Exception as error:  # whatever went wrong, the filter must carry on
            self.outcome = error.with_traceback(None)
        self.seconds = time.perf_counter() - began

    def _fit(self, history: History, decay: float, method: str, correlated: bool) -> Refit:
        threads = max(1, cores() - 1)  # one core is left for the feed
        mm = checked_mm(
            history, decay, replace(_MM, threads=threads), progress=self._stop_if_cancelled
        )
        fits: list[MMFit | EMFit] = [mm]
        em = None
        if method == "em":
            options = EMOptions(threads=threads, memory_limit=memory_bytes() // 2)
            em = fit_em(history, mm, options, self._stop_if_cancelled)
            value = em.value.copy()  # its baselines are means, and the filter's are at a level of 1
            if history.background:
                ratio = history.rhythm_exposures / np.maximum(history.exposures, 1e-300)
                value[:, BASELINE] *= ratio[history.slots.targets]
            fits.append(replace(em, value=value))
        estimates = [
            BatchEstimate(fit.value, fit.deviation, fit.credit, [], fit.slots.shard) for fit in fits
        ]
        if correlated:
            design = design_for(history, decay)
            for row, target in enumerate(history.slots.targets):
                self._stop_if_cancelled(row)
                problem = design.problem(target)
                for estimate in estimates:
                    weights = estimate.value[row]
                    matrix = relative_information(problem, weights, np.flatnonzero(weights))
                    estimate.information.append(matrix)
        return Refit(estimates, em)
