"""The Python API, which `streamnet` exports."""

from streamnet.api.batch import fit
from streamnet.api.events import run
from streamnet.api.filter import Filter
from streamnet.api.result import Fit, Result
from streamnet.api.simulation import simulate
from streamnet.model.network import Network

__all__ = ["Filter", "Fit", "Network", "Result", "fit", "run", "simulate"]
