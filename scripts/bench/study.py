"""A slice of the paper study on Ray, against the same slice in one process."""

import tempfile

import rb_distributed as rb
from scripts.bench.measuring import alternate, report_ratio, seconds


def study(engine: str, paths: int = 6) -> float:
    with tempfile.TemporaryDirectory() as out:
        return seconds(lambda: rb.study_paper(out=out, paths=paths, engine=engine))


if __name__ == "__main__":
    with rb.ray_session("local"):
        for engine in ("local", "ray"):  # loads the kernels, here and in the workers
            study(engine, paths=2)
        times = alternate(5, local=lambda: study("local", 12), ray=lambda: study("ray", 12))
    report_ratio("one process / Ray tasks", times["local"], times["ray"], "s")
