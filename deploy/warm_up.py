"""Compiles the kernels that runs and the scheduler usually need, so that the image holds them."""

import tempfile

import rb_distributed as rb

problem = rb.environment("maintenance", 4)
for options in ({}, {"protocol": "top-m"}, {"protocol": "episode"}, {"shards": 2}):
    with tempfile.TemporaryDirectory() as folder:
        rb.run(problem, horizon=5, engine="local", prior="pooled", out=folder, **options)

with tempfile.TemporaryDirectory() as folder:
    group = rb.Group(states=2, rewards=[0, 1], features=["age"])
    rb.Scheduler.create(
        f"{folder}/s.db", rb.Problem(budget=1, cooldown=1, max_wait=3, group=[group]), prior="pooled"
    )
    with rb.Scheduler(f"{folder}/s.db") as scheduler:
        for state in (0, 1, 0):
            scheduler.decide({"a": state, "b": 1}, features={"a": {"age": 1}, "b": {"age": 2}})
        scheduler.page("a")
