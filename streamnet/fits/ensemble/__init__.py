"""Ensemble EM, after the paper's section 2: a network on top of backgrounds that drift."""

from streamnet.fits.ensemble.fit import EMFit, fit_em
from streamnet.fits.ensemble.options import EMOptions

__all__ = ["EMFit", "EMOptions", "fit_em"]
