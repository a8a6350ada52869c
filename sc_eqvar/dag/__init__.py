"""The method on plain cells-by-genes arrays. Its defaults are the paper's model."""

from ._baselines import listen, top_down
from ._exact import Posterior, exact_posterior
from ._latent import LatentPosterior, sample_latent
from ._metrics import Accuracy, accuracy
from ._model import Model
from ._sampler import SampledPosterior, sample
from ._selection import Selection, select_dag
from ._simulation import Simulation, simulate
from ._top_down import iterative_top_down

__all__ = [
    "Accuracy",
    "LatentPosterior",
    "Model",
    "Posterior",
    "SampledPosterior",
    "Selection",
    "Simulation",
    "accuracy",
    "exact_posterior",
    "iterative_top_down",
    "listen",
    "sample",
    "sample_latent",
    "select_dag",
    "simulate",
    "top_down",
]
