"""Parquet and Feather."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from swarmcert.core.errors import InputError
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import BLOCK_ROWS, Block, Sheet, Table, as_arrow, as_damage
from swarmcert.tracks.registry import register_format
from swarmcert.tracks.sizes import check_bytes, check_fixes


@register_format("arrow", ".parquet", ".pq", ".feather", ".arrow")
def arrow_table(path: Path, options: TrackOptions) -> Sheet:
    import pyarrow.dataset
    import pyarrow.parquet

    form = "Parquet" if path.suffix.lower() in (".parquet", ".pq") else "Feather"
    with as_damage(str(path), form):
        dataset = pyarrow.dataset.dataset(str(path.resolve()), format=form.lower())
        rows = dataset.count_rows()
    check_fixes(rows, str(path))
    stored = dataset.schema.names
    if form == "Parquet":
        about = pyarrow.parquet.read_metadata(path)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), f"{path}, unpacked,")
    # pandas keeps an evenly spaced index in the metadata alone.
    indices = json.loads((dataset.schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", ())
    ranges = {
        name: range(index["start"], index["stop"], index["step"])
        for index in indices
        if isinstance(index, dict) and (name := str(index["name"] or "index")) not in stored
    }
    ranges = {name: index for name, index in ranges.items() if (name, index) != ("index", range(len(index)))}
    # Other programs copy the metadata of a table whose rows they have changed.
    if any(len(index) != rows for index in ranges.values()):
        raise InputError(
            f"{path} has an index that does not fit its {rows:,} rows; save the index as a column"
        )

    def blocks(wanted: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
        start, size = 0, max(4 * BLOCK_ROWS // max(len(wanted), 4), 1)
        real = [column for column in wanted if column < len(stored)]
        names = [stored[column] for column in real]
        with as_damage(str(path), form):
            batches = dataset.to_batches(columns=names, batch_size=size, use_threads=False, batch_readahead=0)
            for batch in batches:
                batch.validate(full=True)
                if len(numbers := np.arange(start, start + len(batch))):
                    cells = dict(zip(real, map(as_arrow, batch.columns), strict=True))
                    for column, index in enumerate(ranges.values(), len(stored)):
                        cells[column] = pa.array(index.start + index.step * numbers)
                    yield Block(cells, numbers + 1)
                start += len(batch)

    # pandas stores an unnamed index under a name of its own, and two-level names as tuples.
    header = [
        "time"
        if field.name == "__index_level_0__" and pa.types.is_temporal(field.type) and "time" not in stored
        else " ".join(field.name[2:-2].split("', '")).strip()
        if field.name.startswith("('")
        else field.name
        for field in dataset.schema
    ]
    return Sheet.of(Table(str(path), [*header, *ranges], blocks, form))
