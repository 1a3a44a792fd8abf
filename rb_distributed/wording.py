"""Small pieces of sentences."""


def counted(count: int, thing: str) -> str:
    """As in "1 arm" and "1,200 arms"."""
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"
