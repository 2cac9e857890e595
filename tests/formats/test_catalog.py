"""Networks by name."""

import subprocess
import sys

import pytest
import topohub

from workbench import InputError, load_network, mlu
from workbench.formats import catalog
from workbench.networks.utilization import intact_utilization

MADE_UP = "abilene", "highwinds", "geant", "tata"


@pytest.mark.parametrize("name", MADE_UP)
def test_a_stored_demand_scale_meets_its_target_by_the_lp(name):
    network, target = load_network(name), catalog.recipes()[name]["utilization"]
    assert mlu(network).value == pytest.approx(target, rel=1e-7)
    assert intact_utilization(network.ends, network.capacity, network.demand) == pytest.approx(
        (target, target), rel=5e-10
    )  # closer than a tie


def test_built_ins_need_no_heavy_import():
    code = f"import sys, workbench; list(map(workbench.load_network, {MADE_UP})); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in modules and not {"cvxpy", "numba", "pandas", "scipy", "networkx"} & set(modules)


def test_a_built_in_is_the_recipe_on_its_topology():
    recipe = {"merge": True, "prune": True, "capacity": 100, "sublinks": 2, "p": 0.001, "utilization": 0.61}
    built_in, cooked = load_network("geant"), load_network("Geant2012", **recipe)
    assert built_in.link_names == cooked.link_names
    assert built_in.demand == pytest.approx(cooked.demand, rel=1e-9)


def test_the_measured_week_has_its_credit_and_only_its_failures_are_invented():
    week = load_network("abilene-2004", matrix="all")
    assert len(week.cases) == 168 and week.labels[-1] == "2004-03-07 23:00" and week.name == "abilene-2004"
    assert week.invented == ("probabilities",) and not week.unread and any("Yin Zhang" in note for note in week.notes)
    hour = load_network("abilene-2004")
    assert (hour.demand == week.cases[0].demand).all() and len(hour.nodes) == 12 and hour.capacity.max() == 9920
    assert hour.metric[1, 0] == 1176 and 0.01 < hour.utilization < 0.3
    assert load_network("abilene-2004", p=1e-3).invented == ()


def test_arguments_override_a_built_in():
    assert load_network("geant", capacity=200).utilization == pytest.approx(0.305)
    assert mlu(load_network("highwinds", utilization=0.9)).value == pytest.approx(0.9)
    whole = load_network("highwinds", prune=False)
    assert len(whole.nodes) == 18 and mlu(whole).value == pytest.approx(0.61)


def test_every_topohub_network_loads():
    assert len(catalog.topohub_keys()) > 200
    for key in catalog.topohub_keys():
        network, source = load_network(key), topohub.get(key)
        assert (len(network.nodes), len(network.ends)) == (len(source["nodes"]), len(source["edges"])), key
        assert len(set(network.nodes)) == len(network.nodes) and network.utilization == pytest.approx(0.61), key
        if demands := source["graph"]["demands"]:
            assert network.demand.sum() == pytest.approx(sum(sum(row.values()) for row in demands.values())), key


@pytest.mark.parametrize(
    ("name", "nodes"),
    [("GEANT", 32), ("sndlib/geant", 22), ("geant2012", 37), ("highwinds", 16), ("Highwinds", 18), ("Polska", 12)],
)
def test_which_network_a_name_means(name, nodes):
    assert len(load_network(name).nodes) == nodes


@pytest.mark.parametrize(
    ("name", "nearest"), [("gaent", "geant"), ("germany5", "germany50"), ("highwind", "highwinds")]
)
def test_an_unknown_name_suggests_the_nearest(name, nearest):
    with pytest.raises(InputError, match=f"did you mean '{nearest}'"):
        load_network(name)


def test_a_folder_hides_a_name_only_if_it_holds_a_network(tmp_path, monkeypatch, noted):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "geant").mkdir()
    assert len(load_network("geant").nodes) == 32
    (tmp_path / "geant" / "links.csv").write_text("from,to\nA,B\n")
    assert noted(load_network("geant"), "not the network of that name")
