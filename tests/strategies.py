import numpy as np
from hypothesis import strategies as st

from sc_eqvar import dag


@st.composite
def problems(draw, max_genes=12):
    """Data, a model, forbidden edges and a generator. Some have fewer cells than genes."""
    seed, n_genes = draw(st.integers(0, 2**32)), draw(st.integers(2, max_genes))
    n_cells = draw(st.sampled_from([8, 30, 200]))
    density = draw(st.sampled_from([0.2, 0.5, 0.9]))
    variances = draw(st.sampled_from(["equal", "inverse_gamma"]))
    X = dag.simulate(n_cells, n_genes, edge_probability=density, variances=variances, rng=seed).X
    model = dag.Model(
        c0=draw(st.sampled_from([0.2, 1.5, 3.0])),
        edge_guard=draw(st.booleans()),
        max_parents=draw(st.sampled_from([None, 1, 3] if n_cells > 8 else [1, 3])),
    )
    random = np.random.default_rng(seed)
    forbidden = random.random((n_genes, n_genes)) < 0.3 if draw(st.booleans()) else None
    return X, model, forbidden, random
