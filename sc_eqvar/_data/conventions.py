"""How doubtful input is read. `_store/earlier` has subclasses, by which work of earlier releases is finished."""

from .genes.names import GeneIndex
from .matrix.source import Source
from .obs.covariates import read_covariate
from .obs.labels import donors_of, labelled, repeated_cells


class Conventions:
    labels = staticmethod(labelled)
    donors = staticmethod(donors_of)
    covariate = staticmethod(read_covariate)
    repeated_cells = staticmethod(repeated_cells)
    gene_index = staticmethod(GeneIndex)
    source = staticmethod(Source.of)
    finds_counts = True  # behind normalized values
    checks_depth_columns = True  # for having been summed after normalizing
    rounds_up_median_counts = True  # of fractional counts
