"""The one door through which the rest of the package uses what `dag` does not make public."""

from ._kernels.regression import COLLINEAR, Workspace, condition_on_parents, new_workspace, regress
from ._metrics import CUTOFFS, edge_overlap, oriented_links
from ._problem import METHODS, Problem, check_gene_count, unit_variance
from ._sampler import annealed_dag, convergence_advice, sample_all, short_run
from ._schedule import TOLERANCE, Settings
from ._simulation import propagate, random_weights
from ._top_down import top_down_order
