import os
import signal
from pathlib import Path

import anndata as ad
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import sc_eqvar as eq
from tests import helpers

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which may not be redistributed. See docs/contributing.md."""
    folder = Path(os.environ.get("SC_EQVAR_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("SC_EQVAR_REQUIRE_ALL") else pytest.skip)("the public data is absent")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def counts():
    return helpers.whole_counts()


@pytest.fixture(scope="session")
def expected():
    """What `helpers.fit` gives for the plain `counts`."""
    return helpers.fit(helpers.whole_counts())


@pytest.fixture(scope="session")
def analysed():
    """With every follow-up. Tests must not change it."""
    adata = eq.datasets.simulate_case_control(800, 15, n_removed=3, n_donors=5, donor_sd=0.03, rng=1)
    eq.tl.eqvar_dag(adata, groupby="condition", sample_key="donor")
    eq.tl.differential_edges(adata)
    eq.tl.edge_stability(adata, n_resamples=10, n_permutations=5)
    sets = {"all": adata.var_names, "some": adata.var_names[:6], "tiny": ["G1"]}
    eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor")
    return adata


@pytest.fixture(scope="session")
def monocytes(real_data):
    kang = ad.read_h5ad(real_data / "kang2018_ifnb.h5ad")
    return kang[kang.obs["cell_type"] == "CD14+ Monocytes"].copy()


@pytest.fixture(scope="session")
def hallmark(real_data):
    return eq.io.read_gene_sets(real_data / "gene_sets" / "h.all.v2023.2.Hs.symbols.gmt")


@pytest.fixture(autouse=True, scope="session")
def _interrupts_arrive():
    """A process started in the background ignores them, and the tests that send one would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
