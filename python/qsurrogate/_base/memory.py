"""How much memory is left, and the refusal of work that needs more."""

from __future__ import annotations

import psutil


def free_memory() -> int:
    """The bytes that this process may still take."""
    free: int = psutil.virtual_memory().available
    # Containers and batch schedulers set their limit here, out of psutil's sight.
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path, encoding="ascii") as file:
                free = min(free, int(file.read()))
        except (OSError, ValueError):
            continue
    return free


def size_text(size: int) -> str:
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB")):
        if size >= 1000**power:
            return f"{size // 1000**power:,}.{size * 10 // 1000**power % 10} {unit}"
    return f"{-(-size // 1000)} kB"


def has_room(size: int) -> bool:
    """Whether ``size`` bytes fit. Small sizes pass without the slow look at free memory."""
    return size <= 1 << 26 or size <= free_memory()


def fits_memory(size: int, what: str, advice: str) -> None:
    """Refuses an allocation of ``size`` bytes that would not fit."""
    if not has_room(size):
        raise TooLargeError(
            f"{what} needs about {size_text(size)} of memory, but {size_text(free_memory())} "
            f"is free; {advice}"
        )


class TooLargeError(ValueError, MemoryError):
    """The arguments ask for more than memory holds. Nothing was allocated."""
