"""Array types, and the check that every public function puts its arrays through."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarmcert.core.errors import InputError

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One entry of an array of `record`s."""

LARGEST = 1e30
"""No length, time or speed in a proof is greater, so none of their squares and products can overflow."""


def record(floats: str, integers: str = "", flags: str = "") -> np.dtype[Any]:
    """The type of a row with these named fields, which read as attributes with the compiler on or off."""
    kinds = (floats, "f8"), (integers, "i4"), (flags, "?")
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    assert not any(hasattr(np.record, name) for name, _ in fields), "NumPy would answer for such a field"
    return np.dtype((np.record, np.dtype(fields, align=True)))


def unmasked(given: Any) -> Any:
    """`given`, with NaN for whatever a mask hides. NumPy would use the number under it."""
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(np.result_type(given.dtype, np.float32)), np.nan)
    if isinstance(given, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in given):
        return [unmasked(row) for row in given]
    return given


def as_rows(
    given: ArrayLike, name: str, columns: tuple[str, ...], *others: tuple[str, ...], allow_nan: bool = False
) -> Array:
    """`given` as a contiguous float64 array with these columns, or any of `others`.

    One row, or none, will do.
    """
    forms = {len(form): form for form in (columns, *others)}
    wanted = "an array of shape " + ", or ".join(
        f"(n, {count}) with columns {', '.join(form)}" for count, form in forms.items()
    )
    try:
        rows = np.ascontiguousarray(unmasked(given), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}); give {wanted}") from None
    columns = forms.get(rows.shape[-1], columns)
    if rows.shape in ((0,), (len(columns),)):
        rows = rows.reshape(-1, len(columns))
    if rows.ndim != 2 or rows.shape[1] != len(columns):
        raise InputError(f"{name} has shape {rows.shape}; give {wanted}")
    if np.isinf(rows).any() if allow_nan else not np.isfinite(rows).all():
        row, column = np.argwhere(np.isinf(rows) if allow_nan else ~np.isfinite(rows))[0]
        remedy = "give a finite number, or NaN for missing data" if allow_nan else "give a finite number"
        raise InputError(f"{name}, row {row}: {columns[column]} is {rows[row, column]}; {remedy}")
    return rows
