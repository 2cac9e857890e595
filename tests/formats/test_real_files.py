"""Third-party files, against sizes and utilisations that were measured with other programs."""

import numpy as np
import pytest

from workbench import InputError, load_network

RECIPE = {"merge": True, "prune": True, "capacity": 100, "sublinks": 2, "p": 0.001, "utilization": 0.61}
ZOO = {  # nodes, links without self-loops, and the nodes and links of the core
    "Abilene": (11, 14, 11, 14),
    "AttMpls": (25, 57, 25, 56),
    "Bandcon": (22, 28, 20, 27),
    "Cogentco": (197, 245, 166, 212),
    "Deltacom": (113, 183, 103, 151),
    "DialtelecomCz": (193, 151, 106, 119),
    "Geant2009": (34, 52, 30, 48),
    "Geant2012": (40, 61, 32, 53),
    "Highwinds": (18, 53, 16, 29),
    "Ibm": (18, 24, 17, 23),
    "Interoute": (110, 156, 102, 138),
    "Ion": (125, 150, 114, 135),
    "Kdl": (754, 899, 680, 821),
    "Ntt": (47, 216, 25, 56),
    "Rnp": (31, 34, 17, 20),
    "Sprint": (11, 18, 10, 17),
    "Uninett2010": (74, 101, 58, 85),
}
MATRIX = "sndlib/demandMatrix-abilene-zhang-5min-20040301-0000.xml"
MEASURED = [
    ("sndlib/abilene.txt", None, 12, 15, 60.41149),
    ("sndlib/abilene.xml", MATRIX, 12, 15, 0.04151),
    ("repetita/Abilene.graph", "repetita/Abilene.0000.demands", 11, 14, 0.9),
    ("repetita/Geant2012.graph", "repetita/Geant2012.0000.demands", 40, 61, 0.89999),
    ("repetita/Highwinds.graph", "repetita/Highwinds.0000.demands", 18, 53, 0.89999),
    ("repetita/Deltacom.graph", None, 113, 183, 0.61),
    ("teavar/B4", None, 12, 19, 0.66771),
    ("teavar/ATT/topology.txt", "teavar/ATT/demand.txt", 25, 56, 1.00177),
    ("teavar/IBM/topology.txt", None, 17, 23, 0.61),
    ("teal/B4.json", None, 12, 19, 0.61),
    ("teal/UsCarrier.json", None, 158, 189, 0.61),
    ("flexile/b4_capa.tab", "flexile/b4_traffic.tab", 12, 19, 0.60085),
    ("flexile/ibm_capa.tab", "flexile/ibm_traffic.tab", 17, 23, 0.59787),
    ("flexile/sprint_capa.tab", "flexile/sprint_traffic.tab", 10, 17, 0.6),
    ("flexile/highwinds_capa.tab", "flexile/highwinds_traffic.tab", 16, 29, 0.60004),
    ("flexile/tinet_capa.tab", "flexile/tinet_traffic.tab", 48, 84, 0.6),
    ("flexile/toy_capa.tab", "flexile/toy_traffic.tab", 3, 3, 1),
]


@pytest.fixture
def real(reference_data):
    return reference_data / "real-files"


def size(network):
    return len(network.nodes), len(network.ends)


def assert_same_problem(first, second, rel):
    def links(network):
        rows = zip(network.ends, network.capacity.tolist(), network.sublinks, network.p, strict=True)
        return {frozenset(network.nodes[end] for end in ends): (*both, n, p) for ends, both, n, p in rows}

    assert size(first) == size(second)
    ours, theirs = links(first), links(second)
    assert np.array([ours[ends] for ends in theirs]) == pytest.approx(np.array(list(theirs.values())), rel=rel)
    order = [first.nodes.index(node) for node in second.nodes]
    np.testing.assert_allclose(first.demand[np.ix_(order, order)], second.demand, rtol=rel)


@pytest.mark.parametrize("name", ZOO)
def test_zoo_sizes(real, name):
    networks = [load_network(path, {}) for path in (real / "topologyzoo").glob(f"{name}.g*ml")]
    assert size(networks[0]) + size(load_network(networks[0], merge=True, prune=True)) == ZOO[name]
    assert_same_problem(networks[0], networks[-1], rel=0)


@pytest.mark.parametrize(("network", "demands", "nodes", "links", "utilization"), MEASURED)
def test_measured_utilizations(real, network, demands, nodes, links, utilization):
    loaded = load_network(real / network, demands and real / demands)
    assert size(loaded) == (nodes, links)
    assert loaded.utilization == pytest.approx(utilization, abs=6e-6)
    assert any("overloaded when intact" in note for note in loaded.notes) == (utilization > 1)


@pytest.mark.parametrize(
    ("name", "nodes", "links", "demands", "capacity"),
    [
        ("abilene", 12, 15, 132, 9920),
        ("geant", 22, 36, 462, 40000),
        ("polska", 12, 18, 66, 155),
        ("nobel-us", 14, 21, 91, 20),
        ("germany50", 50, 88, 662, 40),
    ],
)
def test_sndlib_in_both_formats(real, name, nodes, links, demands, capacity):
    native, xml = (load_network(real / "sndlib" / f"{name}.{suffix}") for suffix in ("txt", "xml"))
    assert (*size(native), np.count_nonzero(native.demand), native.capacity.max()) == (nodes, links, demands, capacity)
    assert_same_problem(native, xml, rel=0)


def test_teavars_ibm_has_matrices_of_the_wrong_size(real):
    with pytest.raises(InputError, match="demand.txt, line 1: .*18 × 18.*17 nodes"):
        load_network(real / "teavar/IBM")


@pytest.mark.parametrize("name", ["abilene", "highwinds", "geant", "tata"])
def test_a_built_in_is_its_reference_instance(reference_data, name):
    assert_same_problem(load_network(name), load_network(reference_data / "instances" / name), rel=1e-5)


def test_the_recipe_turns_a_zoo_file_into_its_reference_instance(reference_data, real):
    cooked = load_network(real / "topologyzoo/Geant2012.gml", **RECIPE)
    assert_same_problem(cooked, load_network(reference_data / "instances/geant"), rel=1e-5)


def test_flexiles_files_give_their_reference_instance(reference_data, real):
    links, traffic, scenarios = (real / f"flexile/highwinds_{part}.tab" for part in ("capa", "traffic", "scenario"))
    reference = load_network(reference_data / "instances/highwinds-flexile")
    assert_same_problem(load_network(links, traffic, p=scenarios), reference, rel=1e-5)
