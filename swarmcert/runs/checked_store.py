"""`frames.zarr` for xarray. Left alone, zarr reads a lost chunk as zeros, and a torn one as other numbers."""

import json
from typing import Any

from zarr.storage import LocalStore

from swarmcert.runs.arrays import read_chunk
from swarmcert.runs.layout import reading


class CheckedStore(LocalStore):
    async def get(self, key: str, *args: Any, **options: Any) -> Any:
        if key.rpartition("/")[2][0].isdigit():
            with reading(chunk := self.root / key):
                layout = json.loads(chunk.with_name(".zarray").read_bytes())
                read_chunk(chunk, layout["dtype"], layout["chunks"])
        return await super().get(key, *args, **options)
