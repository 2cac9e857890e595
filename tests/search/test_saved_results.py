import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from oracles import build, random_case

import workbench as wb
from workbench.search import archive, saving


@pytest.fixture(scope="module")
def result():
    return wb.bound(wb.load_network("geant"), epsilon=0.05, reuse=False)


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "geant.zip")
    return tmp_path / "geant.zip"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.mark.parametrize("seed", range(6))
def test_everything_comes_back(seed, tmp_path):
    network = random_case(seed)[0] if seed else build([(0, 1)], 500, name="Zürich <b>", positions={"n0": (1.0, 2.0)})
    result = wb.bound(network, budget=seed or None)
    result.save(tmp_path / "result")
    loaded = wb.load_result(tmp_path / "result")
    assert repr(loaded) == repr(result) and (loaded.lower, loaded.upper) == (result.lower, result.upper)
    for table in "history", "by_failures", "scenarios", "contributions":
        assert getattr(loaded, table).equals(getattr(result, table))
    for name, value in vars(loaded.problem).items():
        assert np.array_equal(value, getattr(network, name))


def test_a_loaded_result_tightens_without_repeating_its_work(saved):
    loaded = wb.load_result(saved)
    assert wb.bound(loaded.problem, epsilon=0.05, reuse=loaded).boxes == 0
    tighter = wb.bound(wb.load_network("geant"), epsilon=1e-3, reuse=loaded)
    assert tighter.converged and loaded.lower <= tighter.lower <= 2.01249e-8 and tighter.upper >= 2.01248e-8


def test_a_file_of_format_1_opens_and_goes_on():
    loaded = wb.load_result(Path(__file__).with_name("abilene-format-1.zip"))
    assert loaded.problem.name == "abilene" and len(loaded.scenarios) and len(loaded.contributions) == 14
    tighter = wb.bound(loaded.problem, epsilon=1e-9, reuse=loaded)
    assert loaded.lower <= tighter.lower == pytest.approx(1.109129945e-3, rel=1e-8) and tighter.converged


def test_damage_is_refused_or_harmless(saved, result):
    whole, rng, refused = saved.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(0, len(whole), 30).tolist():
        for damaged in whole[:place], whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :]:
            saved.write_bytes(damaged)
            try:
                assert np.array_equal(wb.load_result(saved)._certificates.routings, result._certificates.routings)
            except wb.InputError as error:
                refused += "geant.zip is damaged" in str(error)
    assert refused > 50


def test_an_edited_file_is_refused(saved):
    rewrite(saved, lambda members: members.update({min(members): bytes(len(members[min(members)]))}))
    with pytest.raises(wb.InputError, match="checksum"):
        wb.load_result(saved)


def test_a_later_format_asks_for_an_upgrade(saved):
    rewrite(
        saved, lambda members: members.update({"header.json": json.dumps({"format": saving.FORMAT, "version": 99})})
    )
    with pytest.raises(wb.InputError, match="version 99.*upgrade"):
        wb.load_result(saved)


def test_a_checkpoint_of_something_else_is_refused_and_kept(saved):
    for content, words in (saved.read_bytes(), "another problem"), (b"my thesis", "not a saved result"):
        saved.write_bytes(content)
        with pytest.raises(wb.InputError, match=words):
            wb.bound(wb.load_network("abilene"), checkpoint=saved)
        assert saved.read_bytes() == content


def test_a_failed_write_leaves_the_earlier_file(saved, result, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(archive.os, "fsync", disk_full)
    with pytest.raises(wb.InputError, match="No space left"):
        result.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_killed_run_resumes_from_its_checkpoint(tmp_path, result):
    path = tmp_path / "run.zip"
    command = [sys.executable, "-m", "workbench", "bound", "geant", "--epsilon=0", f"--checkpoint={path}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    reached = wb.load_result(path)
    assert "checkpoint" in reached.reason and 0 < reached.gap < 1

    resumed = wb.bound(result.problem, epsilon=reached.gap * 0.9, checkpoint=path, reuse=False)
    assert resumed.converged and resumed.lower <= 2.01249e-8 and resumed.upper >= 2.01248e-8
    assert resumed.boxes < reached.boxes and wb.load_result(path).upper == resumed.upper


def test_a_saved_result_given_as_a_network_points_to_its_reader(tmp_path):
    wb.bound(wb.load_network("abilene")).save(tmp_path / "saved.zip")
    with pytest.raises(wb.InputError, match="load_result"):
        wb.load_network(tmp_path / "saved.zip")


def test_a_file_of_format_1_says_what_was_invented():
    assert "invented traffic" in repr(wb.load_result(Path(__file__).with_name("abilene-format-1.zip")))


def test_a_checkpoint_that_cannot_be_written_warns_once_and_keeps_the_result(tmp_path, result, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(archive.os, "fsync", disk_full)
    monkeypatch.setattr("workbench.search.checkpoints.LEAST_SECONDS", 0.0)
    with pytest.warns(UserWarning, match="No space left") as warnings:
        kept = wb.bound(result.problem, checkpoint=tmp_path / "run.zip", reuse=False)
    assert kept.converged and len(warnings) == 1 and not list(tmp_path.iterdir())


def test_a_killed_write_is_cleared_away_by_the_next(tmp_path, result, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(Path, "replace", lambda *_: None)
        killed.setattr(Path, "unlink", lambda *_: None)
        result.save(tmp_path / "run.zip")
        result.save(tmp_path / "other.zip")
    result.save(tmp_path / "run.zip")
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".partial", ".zip"]  # the other may still be at work


def test_a_file_of_format_2_opens_and_goes_on():
    """It holds a mixture with a case for each engine."""
    loaded = wb.load_result(Path(__file__).with_name("mixture-format-2.zip"))
    _, ecmp, routers, program, *_ = loaded.problem.cases
    assert (ecmp.routing, ecmp.metric[0].tolist(), routers.router_p[0]) == ("ecmp", [2, 3], 0.01)
    assert program.value([1, 0, 0.5]) == pytest.approx(1.5) and len(loaded.cases) == 7 and len(loaded.scenarios)
    assert wb.bound(loaded.problem, epsilon=0.05, reuse=loaded).boxes == 0
    tighter, afresh = (wb.bound(loaded.problem, epsilon=1e-9, reuse=reuse) for reuse in (loaded, False))
    assert tighter.converged and loaded.lower <= tighter.lower == pytest.approx(afresh.lower, rel=1e-8)


def test_files_of_format_3_open_and_go_on():
    """The mixture holds a stack of each kind, and a network with a unit and an unread column."""
    loaded = wb.load_result(Path(__file__).with_name("mixture-format-3.zip"))
    network = loaded.problem.cases[0]
    assert network.unit == "Gbit/s" and "capacity (Gbps)" in list(network.reading.column)
    assert "Min links" in repr(loaded) and len(loaded.cases) == 25
    assert wb.bound(loaded.problem, epsilon=0.05, reuse=loaded).boxes == 0
    tighter, afresh = (wb.bound(loaded.problem, epsilon=1e-9, reuse=reuse) for reuse in (loaded, False))
    assert tighter.converged and loaded.lower <= tighter.lower == pytest.approx(afresh.lower, rel=1e-8)

    event = wb.load_result(Path(__file__).with_name("event-format-3.zip"))
    assert event.lower <= 0.00059203 <= event.upper and event.problem.like.unit == "Gbit/s"
