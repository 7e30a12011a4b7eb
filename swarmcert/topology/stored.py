"""Arrays among what topology remembers, all of which is saved as JSON for resuming."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from swarmcert.core.arrays import Array


def _pack(array: Array) -> dict[str, Any]:
    """As bytes, since JSON has no NaN and a list of a million numbers is slow."""
    return {
        "type": array.dtype.str,
        "shape": array.shape,
        "bytes": base64.b64encode(array.tobytes()).decode(),
    }


def _unpack(stored: Any) -> Array:
    if not isinstance(stored, dict):  # Older checkpoints hold lists.
        return np.array(stored)
    return np.frombuffer(base64.b64decode(stored["bytes"]), stored["type"]).reshape(stored["shape"]).copy()


_PACKED = core_schema.no_info_plain_validator_function(
    _unpack, serialization=core_schema.plain_serializer_function_ser_schema(_pack)
)
StoredArray = Annotated[Array, GetPydanticSchema(lambda *_: _PACKED)]


def no_array() -> Array:
    return np.zeros(0, np.int64)
