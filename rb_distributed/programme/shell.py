"""Commands that are shown to be typed."""

import os
import re
import shlex


def is_portable(word: str) -> bool:
    """Whether sh, cmd.exe and PowerShell all take it as it is between double quotes."""
    return word.isprintable() and not re.search(r'["“”„$`%!\\]', word)


def shell_word(word: str) -> str:
    """For a command that may be typed on another system. What is not portable is quoted for sh."""
    if re.fullmatch(r"[\w./:+-]+", word):
        return word
    return f'"{word}"' if is_portable(word) else shlex.quote(word)


def command_line(words: list[str]) -> str:
    """For the shell of this system. To cmd.exe, a single quote is an ordinary character."""
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w./:+\\-]+", word) else f'"{word}"' for word in words)
