"""The driver's part in a record: it collects the blocks' notes into whole arrays, and saves them."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from rb_distributed.algorithm.roles.recorder import COLUMNS, Notes
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.units import byte_size
from rb_distributed.engines.memory import arm_bytes, bytes_per_arm
from rb_distributed.errors import InputError
from rb_distributed.runs import checkpoint
from rb_distributed.runs.record import files

_ARM_STEPS_LEFT_WITH_BLOCKS = 2**21
_MOST_BYTES_UNDER_WAY = 2**31  # from the blocks to the driver
_BYTES_OF_ANY_FOLDER = 2**18  # the figure, the JSON files, and what the file system rounds up
_OTHER_BYTES_PER_STEP = 128  # a row of curves.csv, and a reward and a trigger in each checkpoint


class Keeper:
    """Steps that are played again after a recovery overwrite themselves, so nothing needs undoing."""

    def __init__(self, horizon: int, arms: int) -> None:
        self.columns: dict[str, Array] = {}  # (steps, arms) each
        self._shape = horizon, arms
        self._collected = 0

    def is_due(self, done: int) -> bool:
        """Whether the blocks hold enough notes after so many steps to collect them before a snapshot."""
        return abs(done - self._collected) * self._shape[1] >= _ARM_STEPS_LEFT_WITH_BLOCKS

    def take(self, notes: Iterable[Notes], done: int) -> None:
        for first_step, arms, columns in notes:
            self._fill(first_step, arms, columns)
        self._collected = done

    def save(self, out: Path, saved: int, done: int) -> None:
        files.write_part(out, saved + 1, {name: column[saved:done] for name, column in self.columns.items()})

    def load(self, out: Path, steps: int) -> None:
        for first_step, columns in files.read_parts(out, steps, self._shape[1]):
            self._fill(first_step, slice(None), columns)
        self._collected = steps

    def _fill(self, first_step: int, arms: Array | slice, columns: Mapping[str, Array]) -> None:
        for name, rows in columns.items():
            if name not in self.columns:
                self.columns[name] = np.zeros(self._shape + rows.shape[2:], rows.dtype)
            self.columns[name][first_step - 1 : first_step - 1 + len(rows), arms] = rows


def keeper_for(plan: Simulation, out: Path | None, saved_steps: int) -> Keeper | None:
    """If the plan records, one that holds the steps which a resumed run takes over."""
    keeper = Keeper(plan.horizon, plan.arms) if plan.records else None
    if out and keeper:
        keeper.load(out, saved_steps)
    if out:
        files.drop_parts_after(out, saved_steps)
    return keeper


def check_recording(plan: Simulation, out: Path | None) -> None:
    """Raise InputError if the record would not fit, or would lack steps of the run that `out` holds."""
    saved_steps = checkpoint.steps_saved(out) if out else 0
    if out and saved_steps:
        _check_continues(out, saved_steps, plan.records)
    if not plan.records:
        return
    per_step = plan.arms * _bytes_per_arm_step(plan)
    room = free_memory() - arm_bytes(plan)
    if room > 0:  # or else the arms alone do not fit, which the engine will say
        _check_fits(plan, per_step, max(room // 3, room - _MOST_BYTES_UNDER_WAY), "the free memory")
    if out and saved_steps < plan.horizon:
        room = files.bytes_of(out) + _free_disk(out) - _bytes_of_other_files(plan)
        _check_fits(plan, per_step, room, f"beside the run's other files, the disk of {out}")


def _check_continues(out: Path, saved_steps: int, records: bool) -> None:
    if records and not files.has_record(out):
        raise InputError(
            f"record: the {saved_steps:,} steps in {out} were played without one. Resume without it, or "
            "record in another folder: the same settings and seed make the same decisions"
        )
    if not records and files.has_record(out):
        raise InputError(
            f"record: the run in {out} keeps one. Add --record (in Python, record=True) to continue it, or "
            f"remove {out / files.FOLDER}"
        )


def _bytes_per_arm_step(plan: Simulation) -> int:
    kept = COLUMNS.keys() - (set() if plan.simulators else {"rewards"})
    further_bids = 8 * (plan.problem.actions - 2)
    return sum(np.dtype(COLUMNS[name]).itemsize for name in kept) + further_bids


def _bytes_of_other_files(plan: Simulation) -> int:
    """A generous estimate for the results and three checkpoints, as one is written before another goes."""
    # Counts pack so well that the checkpoints and the model together take less than the learner's memory.
    learned = bytes_per_arm(plan) * (1 if plan.method.kind.has_posterior else 3)
    indices = 32 + 16 * plan.problem.width * (plan.problem.actions - 1)
    actions = plan.horizon if plan.simulators else 0
    per_arm = learned + indices + actions
    return _BYTES_OF_ANY_FOLDER + plan.horizon * _OTHER_BYTES_PER_STEP + plan.arms * per_arm


def _check_fits(plan: Simulation, per_step: int, room: int, where: str) -> None:
    if (size := plan.horizon * per_step) > room:
        raise InputError(
            f"record: {plan.horizon:,} steps of {plan.arms:,} arms take {byte_size(size)}, and {where} has "
            f"room for {byte_size(max(room, 0))}; use fewer steps or arms, or no record"
        )


def _free_disk(out: Path) -> int:
    folder = out.absolute()
    return shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free
