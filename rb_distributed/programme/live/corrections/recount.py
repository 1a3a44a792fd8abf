"""Going through all periods again after a correction."""

from rb_distributed.programme.live.deciding.past import Past
from rb_distributed.programme.live.deciding.readings import Readings
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.contents import Store


def recount(store: Store, check_from: int | None = None) -> None:
    """Count the transitions anew. From period `check_from` on, refuse an arm that leaves a final state."""
    marks = store.marks()
    roster = Roster(store.settings()[0], store.arms().all())
    past = Past(roster, store.arms().former(0))
    readings = Readings(roster, store.history(), marks.learn_from)
    transitions = 0 if marks.learn_from else marks.history_transitions
    for entry in store.entries(after=0):
        period = entry.period
        readings.follow(past.updated_before(period.step))
        if check_from is not None and period.step >= check_from:
            readings.check_none_revives(
                past.group_at(period.step), period.states, f" before period {period.step}"
            )
        transitions += len(readings.advance(period).owner)
        if transitions != entry.transitions:
            store.put_entry(entry._replace(transitions=transitions))
