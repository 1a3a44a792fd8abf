"""What earlier releases offered and stored. The files in released/ are never regenerated."""

import json
import shutil

import numpy as np
import pytest
import surface

import rb_distributed as rb


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(surface.RELEASED.parent / "1", tmp_path / "1")


def test_no_public_name_flag_or_route_has_gone():
    assert set(surface.RELEASED.read_text().splitlines()) - surface.current() == set()


def test_every_public_name_flag_and_route_is_on_the_list():
    assert surface.current() - set(surface.RELEASED.read_text().splitlines()) == set(), "run tests/surface.py"


def test_a_checkpoint_and_its_results_open(saved):
    def run(**options):
        return rb.run(saved / "problem.toml", prior="pooled", engine="local", **options)

    summary, model = (
        json.loads((saved / "run" / "summary.json").read_text()),
        dict(np.load(saved / "run" / "model.npz")),
    )
    reopened = run(horizon=40, out=saved / "run", resume=True)
    assert reopened.resilience.resumed_from == 40
    assert (reopened.decisions_digest, reopened.regret) == (summary["decisions_digest"], summary["regret"])
    assert summary.keys() <= reopened.summary().keys()
    for name, array in reopened.learned()._asdict().items():
        np.testing.assert_allclose(array, model[name])
    assert (
        run(horizon=80, out=saved / "run", resume=True).decisions_digest == run(horizon=80).decisions_digest
    )


def test_a_study_resumes(saved):
    def study(out, **options):
        return rb.study_regret(
            saved / "problem.toml", out=saved / out, horizon=20, paths=3, engine="local", **options
        )

    for resumed, fresh in zip(study("study", resume=True).rows, study("fresh").rows, strict=True):
        assert vars(resumed) == pytest.approx(vars(fresh))


def test_a_store_opens(saved):
    """It holds a history, a snapshot and two periods after it. The last exchange is not in it yet."""
    exchanges = json.loads((saved / "exchanges.json").read_text())
    with rb.Scheduler(saved / "store.db") as scheduler:
        assert scheduler.status().step == len(exchanges) - 1
        for request, decision in exchanges:
            assert vars(scheduler.decide(**request)).items() >= decision.items()


def test_a_store_of_version_1_can_be_undone_to_its_history_and_decides_the_same_again(saved):
    exchanges = json.loads((saved / "exchanges.json").read_text())
    with rb.Scheduler(saved / "store.db") as scheduler:
        while scheduler.status().step:
            scheduler.undo()
        assert scheduler.status().transitions == scheduler.models().counts.sum() > 0
        for request, decision in exchanges:
            assert vars(scheduler.decide(**request)).items() >= decision.items()
