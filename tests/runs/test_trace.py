import json
from itertools import pairwise

import pytest
from support import MACHINES

import rb_distributed as rb


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize("options", [{}, {"engine": "local", "shards": 3}], ids=str)
def test_a_trace_has_a_lane_per_actor_and_changes_nothing(tmp_path, options):
    traced = rb.run(MACHINES, horizon=300, actors=2, trace=tmp_path / "trace.json", **options)
    plain = rb.run(MACHINES, horizon=300, actors=2, **options | {"engine": "local"})
    assert (traced.decisions_digest, traced.communication) == (plain.decisions_digest, plain.communication)
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    lanes = {
        e["args"]["name"]: [s for s in events if s["tid"] == e["tid"] and s["ph"] == "X"]
        for e in events
        if e["ph"] == "M"
    }
    assert list(lanes) == ["coordinator", "arm actor 0", "arm actor 1"]
    assert {span["name"] for span in lanes["arm actor 1"]} == {"sampling", "stepping", "encoding", "waiting"}
    waits = [span for span in lanes["coordinator"] if span["name"] == "waiting"]
    assert len(waits) == min(200, plain.communication.round_trips)
    for spans in lanes.values():
        assert all(a["ts"] + a["dur"] <= b["ts"] for a, b in pairwise(spans))


def test_a_trace_replaces_only_a_trace(tmp_path):
    for _ in range(2):
        rb.run(MACHINES, horizon=5, engine="local", trace=tmp_path / "trace.json")
    (tmp_path / "notes.txt").write_text("mine")
    for name, message in [("notes.txt", "is not a trace"), ("no/trace.json", "there is no folder")]:
        with pytest.raises(rb.InputError, match=message):
            rb.run(MACHINES, engine="local", trace=tmp_path / name)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.usefixtures("shared_ray")
def test_a_run_that_mostly_communicates_ends_with_a_hint(cli):
    def hint(transport):
        return cli(
            "run", MACHINES, "--actors", 2, "--horizon", 200, "--transport", transport
        ).out.splitlines()[-1]

    assert "--transport auto would send the steps over sockets" in hint("ray")
    assert "--engine local would send nothing between processes" in hint("sockets")
