"""The warning that recent moves have stopped fitting what was learned."""

from collections.abc import Mapping

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.live.protocol.surprises import shift_in

SHIFT = "behaviour has shifted"  # how the warning starts


def shift_warnings(surprises: Array, step: int, times: Mapping[int, str], by_visits: bool) -> list[str]:
    shift = shift_in(surprises)
    if shift is None:
        return []
    since = max(step - shift.periods, 1)
    when = f"period {since} ({times[since]})" if since in times else f"period {since}"
    who = "that were acted on" if shift.action else "that were left alone"
    what = "visits find arms" if by_visits else f"arms {who} fare"
    return [
        f"{SHIFT}: since about {when}, {what} {'better' if shift.change > 0 else 'worse'} than what was "
        "learned before predicts. If that will last, set the older periods aside with "
        f"change(learn_from={since}), or `store change --learn-from {since}`; 0 takes that back"
    ]
