"""The settings that a learner's name may hold."""

from pydantic import Field

from rb_distributed.common.checking import Checked
from rb_distributed.limits import MAX_HORIZON


class QwiSettings(Checked):
    """The defaults are those of Akbarzadeh and Mahajan. `qwi.py` has the equations."""

    q_rate: float = Field(default=0.03, gt=0, le=1)  # C
    subsidy_rate: float = Field(default=0.01, gt=0, le=100)  # C'
    period: int | None = Field(default=None, ge=1, le=MAX_HORIZON)  # None: by the number of arms
    exploration: float = Field(default=0.1, ge=0, le=1)


class WiqlSettings(Checked):
    """None stands for the authors' schedule. `wiql.py` has the equations."""

    q_rate: float | None = Field(default=None, gt=0, le=1)
    discount: float = Field(default=1.0, ge=0, le=1)
    exploration: float | None = Field(default=None, ge=0, le=1)


LEARNER_SETTINGS: dict[str, type[Checked]] = {"qwi": QwiSettings, "wiql": WiqlSettings}
