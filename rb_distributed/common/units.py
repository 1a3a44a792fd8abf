"""Amounts in the unit that fits them."""


def byte_size(count: float) -> str:
    """As in "512 bytes", "5.9 MiB" and "9,127.0 GiB"."""
    for unit, size in ("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:,.0f} bytes"
