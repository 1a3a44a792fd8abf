"""What was done to an arm, in a log's own words or as yes and no.

A column comes back with the spellings "1", "0", "?" for an action that nobody knows, and blank.
"""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from rb_distributed.common.cells import BLANKS
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.common.text import folded, some
from rb_distributed.errors import InputError
from rb_distributed.problem.log_layout import STANDARD, LogLayout
from rb_distributed.programme.logs.codes import BLANK
from rb_distributed.programme.tables.columns import Column, Columns, Wanted
from rb_distributed.programme.tables.reading import Table, read_columns
from rb_distributed.programme.tables.spellings import NO, SHEET_ERROR, YES, yes_or_no

_NOTHING = re.compile(r"none|nothing|not?[ _-](action|acted|call(ed)?|contact(ed)?|treat(ment|ed))")
_NAME_OF_ACTIONS = re.compile(
    r"((last|was|is) )?(act(ion|ed)|treat(ed|ment)?|trt|call(ed)?|contact(ed)?|intervention|prompt(ed)?"
    r"|repair(ed)?|service[sd]|visited|remind(ed|er)|phoned|replaced)s?( (made|done|taken|given|sent))?"
)
_MOST_ACTIONS = 5  # different values in a column of them


def last_action(value: object, layout: LogLayout) -> int:
    """1, 0 or MISSING, for yes, no or a word of the log's. "no" is passive, whatever it was in the log."""
    word = folded(value)
    if word in YES or (word in map(folded, layout.active) and word not in NO):
        return 1
    if says_no_action(word) or word in map(folded, layout.passive):
        return 0
    if _is_unknown(str(value)):
        return MISSING
    words = some(["yes", "no", *(word for word in (*layout.active, *layout.passive) if word != BLANK)])
    raise ValueError(
        f'action {value!r:.60} may mean acting or not; write one of {words}, or "?" if nobody knows'
    )


def logged_actions(table: Columns, name: str, layout: LogLayout) -> tuple[Column, list[str]]:
    """The log's own column, and warnings."""
    column = table.by_name[name]
    active = set(map(folded, layout.active))
    passive = set(map(folded, layout.passive or passive_words(column, layout.active)))

    def parse(text: str) -> str:
        word = folded(text) or BLANK
        if word in active or word in passive:
            return str(int(word in active))
        if not active:
            try:
                return _spelled(yes_or_no(text, name), text)
            except ValueError as error:
                raise ValueError(f"{error}; `fit --active` takes other values") from None
        if says_no_action(text):
            return "0"
        if _is_unknown(text):
            return _spelled(MISSING, text)
        raise ValueError(
            f"{name} {text!r:.60} may mean acting or not. List it in `fit --active` or in `--passive`, or "
            f"under that key in [log]; the column holds {some([f'{each!r:.40}' for each in column.values])}"
        )

    read = table.parsed(name, parse)
    if layout is STANDARD or "0" in read or not {"", "1"} <= set(read):
        return column.respelled(read), []
    if active and not layout.passive:
        return column.respelled(text or "0" for text in read), []
    only = f"column {name!r} holds only active values and blanks, which teach nothing"
    return column.respelled(read), [f'{only}; if a blank means not acting, give --passive "{BLANK}"']


def passive_words(column: Column, active: Sequence[str]) -> tuple[str, ...]:
    """The one word that a column has beside those for acting, if nothing else could be their opposite."""
    acting = set(map(folded, active))
    others = {folded(text): text for text in column.values if not _is_unknown(text)}
    if not (others.keys() & acting) or len(words := others.keys() - acting) != 1:
        return ()
    word = words.pop()
    folded_column = column.respelled(map(folded, column.values))
    rows = dict(zip(folded_column.values, folded_column.counts, strict=True))
    is_doubtful = rows.get("", 0) > rows[word] or get_close_matches(word, acting, cutoff=0.85)
    is_yes = word in YES and not acting <= NO
    return () if says_no_action(word) or is_doubtful or is_yes else (others[word],)


def says_no_action(text: str) -> bool:
    return folded(text) in NO or bool(_NOTHING.fullmatch(folded(text)))


def check_no_actions(source: Table, layout: LogLayout, features: Sequence[str]) -> None:
    """Without its column of actions, a log would teach that what acting does happens by itself."""
    table = read_columns(source, Wanted(sheets=layout.sheet), layout.encoding)
    used = {*map(folded, [*layout.arm, *layout.time, layout.state, *layout.wide, layout.group, *features])}
    for name, column in table.by_name.items():
        words = re.sub(r"[\W_]+", " ", folded(name)).strip()
        is_named_so = _NAME_OF_ACTIONS.fullmatch(words) and 1 < len(column.values) <= _MOST_ACTIONS
        values = set(map(folded, column.values))
        says_yes_or_no = len(values) > 1 and values & YES and values <= YES | NO | BLANKS
        if (is_named_so or says_yes_or_no) and folded(name) not in used:
            raise InputError(
                f"{table.source}: column {name!r} may say who was acted on. If it does, name it in "
                '`fit --action`, or as `action` in [log]. If no arm was acted on, give "" there'
            )


def _is_unknown(text: str) -> bool:
    return folded(text) in BLANKS - {"none"} or bool(SHEET_ERROR.fullmatch(text))


def unseen_active(table: Columns, layout: LogLayout) -> list[str]:
    """A warning if a word for acting is in no row."""
    found = table.by_name[layout.action].values if layout.action else []
    spellings = set(map(folded, found))
    unseen = [repr(value) for value in layout.active if folded(value) not in spellings]
    if not unseen:
        return []
    values = some([f"{value!r:.40}" for value in sorted(found)])
    return [f"no row has the active value {some(unseen)}; column {layout.action!r} holds {values}"]


def _spelled(action: int, text: str) -> str:
    if action != MISSING:
        return str(action)
    return "?" if text else ""
