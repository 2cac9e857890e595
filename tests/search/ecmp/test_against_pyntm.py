import numpy as np
import pytest

import workbench as wb
from workbench.search.ecmp.classifier import link_usage
from workbench.search.ecmp.model import model_of


@pytest.mark.parametrize("name, most", [("highwinds", 1), ("highwinds", 3), ("abilene", 2)])
def test_ecmp_loads_are_those_of_pyntm(name, most):
    pytest.importorskip("pyNTM", reason="pyNTM is not installed: pip install --no-deps pyNTM")
    from pyntm_peer import PyNtm

    network, rng = wb.load_network(name, routing="ecmp"), np.random.default_rng(0)
    # pyNTM rounds loads, so the traffic is made large.
    network = network.replace(metric=rng.integers(1, most + 1, network.ends.shape), demand_scale=1e5)
    peer = PyNtm(network)
    for failed in [], [3], [5]:
        loads, scenario = peer.loads(failed), network.scenario(failed)
        assert wb.mlu(network, failed).loads == pytest.approx(loads, rel=1e-4)
        compiled = link_usage(model_of(network), scenario[None]).at_most[0]
        assert compiled == pytest.approx((loads / network.capacity).max(axis=1), rel=1e-4)
