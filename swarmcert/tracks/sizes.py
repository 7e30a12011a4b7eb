"""The stated limits on a recording's size. Each is checked before the work that it bounds."""

from swarmcert.core.errors import InputError
from swarmcert.core.wording import in_bytes, option

MAX_BYTES = 8_000_000_000
MAX_XML_BYTES = 500_000_000
MAX_CELLS = 50_000_000
"""These two bound GPX and spreadsheets, which are parsed whole."""
MAX_MESSAGES = 10_000_000
"""In a bag or a flight log, whose messages are decoded one by one."""
MAX_FIXES = 100_000_000
MAX_FRAMES = 10_000_000
MAX_SAMPLES = 1_000_000_000
"""Frames times animals."""
_MEMORY_PER_FIX = 70
_DISK_PER_SAMPLE = 80
_TEXT_PER_FIX = 40


def check_bytes(size: int, source: str, limit: int | None = None) -> None:
    limit = limit or MAX_BYTES
    if size > limit:
        raise InputError(
            f"{source} is {in_bytes(size)}, over the limit of {in_bytes(limit)}, and would need about "
            f"{in_bytes(size / _TEXT_PER_FIX * _MEMORY_PER_FIX * MAX_BYTES / limit)} of memory; split it by "
            "time"
        )


def check_fixes(count: int, source: str) -> None:
    if count > MAX_FIXES:
        raise InputError(
            f"{source} has at least {count:,} fixes, over the limit of {MAX_FIXES:,}, and would need about "
            f"{in_bytes(count * _MEMORY_PER_FIX)} of memory; split it by time"
        )


def check_messages(count: int, source: str) -> None:
    if count > MAX_MESSAGES:
        raise InputError(
            f"{source} has {count:,} positions, over the limit of {MAX_MESSAGES:,}; split it by time"
        )


def check_frames(frames: float, animals: int, first: float, last: float, step: float) -> None:
    if frames > MAX_FRAMES or frames * animals > MAX_SAMPLES:
        raise InputError(
            f"the recording runs from {first:.10g} s to {last:.10g} s, which in steps of {step:.4g} s is "
            f"{frames:,.0f} frames of {animals:,} animals and would need about "
            f"{in_bytes(frames * animals * _DISK_PER_SAMPLE)} of disk; the limits are {MAX_FRAMES:,} "
            f"frames and {MAX_SAMPLES:,} frames times animals. Look for a stray time, choose a part with "
            f"{option('start')} and {option('end')}, or give a longer {option('time_step')}"
        )
