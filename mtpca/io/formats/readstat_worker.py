"""Runs pyreadstat in a process of its own, since a damaged file can crash that library.

It is run as a script, and imports nothing from mtpca, so that it starts quickly. It reads a pickled request,
and writes pickled messages: the file's description, blocks of columns, then None; or an error's text.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

# A column with more distinct values than this is not one of levels, so no more are gathered.
_MOST_VALUES = 5000
_DESCRIBED = (
    "column_names",
    "column_labels",
    "variable_value_labels",
    "variable_to_label",
    "variable_measure",
    "variable_storage_width",
    "readstat_variable_types",
    "original_variable_types",
)


def messages(reader: str, path: str, encoding: str | None, block_cells: int, seconds: int) -> Iterator[Any]:
    import pyreadstat

    def read(**arguments: Any) -> Any:
        alarm = getattr(signal, "alarm", lambda seconds: 0)
        alarm(seconds)
        # pyreadstat converts only some formats of dates, and wraps durations at 24 hours.
        result = getattr(pyreadstat, reader)(
            path, encoding=encoding, output_format="dict", disable_datetime_conversion=True, **arguments
        )
        alarm(0)
        return result

    meta = read(metadataonly=True)[1]
    # Memory is taken for all the rows asked for, so a damaged row count must not be believed.
    size = max(block_cells // max(len(meta.column_names), 1), 1)

    def blocks(columns: list[str] | None = None) -> Iterator[dict[str, Any]]:
        done = 0
        while not meta.number_rows or done < meta.number_rows:
            block = read(row_offset=done, row_limit=size, usecols=columns)[0]
            count = len(next(iter(block.values()), ()))
            if count:
                yield block
            done += count
            if count < size:
                break
        if meta.number_rows and done < meta.number_rows:
            raise ValueError(f"it holds {done:,} of its {meta.number_rows:,} rows")

    observed: dict[str, set[Any]] = {name: set() for name in meta.variable_value_labels}
    for block in blocks(list(observed)) if observed else ():
        for name, values in observed.items():
            if len(values) <= _MOST_VALUES:
                values.update(value for value in block[name] if value == value and value not in (None, ""))
    yield {name: getattr(meta, name) for name in _DESCRIBED} | {"observed": observed}
    yield from (list(block.values()) for block in blocks())
    yield None


def main() -> None:
    sys.path[:], most_bytes, request = pickle.load(sys.stdin.buffer)
    # The C library prints some complaints, which must not land among the messages.
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        with suppress(ImportError, ValueError, OSError):
            import resource

            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
        try:
            for message in messages(**request):
                pickle.dump(message, output)
                output.flush()
        except Exception as error:
            pickle.dump(
                ImportError(str(error)) if isinstance(error, ImportError) else str(error) or repr(error),
                output,
            )


if __name__ == "__main__":
    main()
