import inspect
import json

import pytest
import typer
from support import MACHINES
from typer.testing import CliRunner

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.cli.derived_flags import with_flags_of
from rb_distributed.common.declaring import option, taking
from rb_distributed.common.folders import claimed_folder
from rb_distributed.engines.where import Where
from rb_distributed.runs.options import RunOptions


class Later(RunOptions):
    warm_up: int = option(3, "Steps to leave out.", fixed=True, ge=0)


def test_one_field_gives_an_argument_with_its_help_and_its_limits():
    @taking(Later)
    def job(options):
        """Does a job."""
        return options.warm_up

    assert (job("p"), job(problem="p", warm_up=5)) == (3, 5)
    assert inspect.signature(job).parameters["warm_up"].default == 3
    assert "warm_up: Steps to leave out." in job.__doc__
    with pytest.raises(rb.InputError, match="warm_up: should be greater than or equal to 0"):
        job("p", warm_up=-1)
    with pytest.raises(TypeError, match="warmup"):
        job("p", warmup=1)


def test_one_field_gives_a_flag_and_only_what_was_given_is_passed_on():
    app, calls = typer.Typer(rich_markup_mode=None), []

    @app.command()
    @with_flags_of(Later)
    def command(**options):
        calls.append(options)

    assert "Steps to leave out. Default: 3." in CliRunner().invoke(app, ["--help"]).output
    CliRunner().invoke(app, ["--warm-up", "0", "--delay", "1,2", "--record"])
    assert calls == [{"warm_up": 0, "record": True, "network": rb.Network(delay=[1, 2])}]


def test_a_folder_from_before_an_option_has_its_default(tmp_path):
    def claim(options):
        identity = {"job": "run", **options.identity()}
        with claimed_folder(tmp_path, 1, identity, {}, True, options.default_identity()):
            (tmp_path / "results").touch()

    claim(RunOptions(problem="p"))
    with pytest.raises(rb.InputError, match="warm_up was 3 and is now 4"):
        claim(Later(problem="p", warm_up=4))
    claim(Later(problem="p"))
    assert json.loads((tmp_path / "settings.json").read_text())["warm_up"] == 3


def test_all_of_the_method_and_nothing_of_the_place_is_in_a_runs_identity(tmp_path):
    assert Method().identity().keys() == Method.model_fields.keys()
    assert not Where().identity()
    rb.run(MACHINES, horizon=2, engine="local", out=tmp_path)
    assert Method().identity().items() <= json.loads((tmp_path / "settings.json").read_text()).items()
