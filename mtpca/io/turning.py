"""Tables that have a row for each variable and a column for each sample."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table.vocabulary import sounds_like_identifier
from mtpca.io import words
from mtpca.io.numerals import is_numeral
from mtpca.io.source import SAMPLE_ROWS, Source, with_lines
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.remedies import Remedy

_VARIABLES_HEADING = re.compile(
    r"(?i)#?\s*((z?otu|asv|gene|probe|feature|taxon|metabolite|transcript|analyte|variable|clade)s?"
    r"[ _.-]?(id|name|symbol)?|taxa|taxonomy|id_ref)"
)
_NOTES_HEADING = re.compile(
    r"(?i)(consensus ?)?(taxonomy|lineage)|(description|annotation|note|comment|remark)s?"
)
_VARIABLE_NAME = re.compile(r"(?i)(z?otu|asv)[ _.-]?\d+|ens[a-z]*[gt]\d{6}|[kd]__|\d+(_[a-z])?_at$")
_SAMPLE_NAME = re.compile(r"(?i)(sample|subject|patient|participant|respondent|gsm|[sed]rr)[ _.-]?\d+$")


def transposed(source: Source) -> Source:
    """The first column gives the names of the columns, and the other columns' names label the rows."""
    blocks, height = [], 0
    for block in source.blocks:
        blocks.append(block)
        if (height := height + len(block)) > limits.MAX_TRANSPOSED_ROWS:
            raise InputError(
                f"It has more than {limits.MAX_TRANSPOSED_ROWS:,} rows, too many to become columns. "
                f"Leave out {Remedy('transpose')}, or keep fewer rows."
            )
    if not height:
        return replace(source, blocks=iter(()))
    table = pa.concat_tables(blocks, promote_options="permissive")
    texts = [column.cast(pa.string()).combine_chunks().fill_null("") for column in table.columns[:-1]]
    kept = [n for n, name in enumerate(source.names) if name or pc.any(pc.not_equal(texts[n], "")).as_py()]
    headed = [n for n in kept if _VARIABLES_HEADING.fullmatch(source.names[n])]
    headed.sort(key=lambda n: source.names[n].lower() == "taxonomy")
    naming = (
        source.index
        or headed[:1]
        or ([kept[0]] if kept and _names_rows(source.names[kept[0]], texts[kept[0]]) else [])
    )
    names = [
        words.tidy(" ".join(parts)) for parts in zip(*(texts[n].to_pylist() for n in naming), strict=True)
    ]
    kept = [n for n in kept if n not in naming]
    numeric = [n for n in kept if any(map(is_numeral, texts[n][:SAMPLE_ROWS].to_pylist()))]
    notes = [n for n in set(kept) - set(numeric) if set(texts[n].to_pylist()) - {"", "NA"}]
    # A column of notes is no sample, even if it is empty.
    notes += [n for n in set(kept) - {*numeric, *notes} if _NOTES_HEADING.fullmatch(source.names[n])]
    if notes and len(numeric) > len(notes):
        warn(
            f"Skipped columns that describe the variables: {listing(source.names[n] for n in sorted(notes))}."
        )
        kept = [n for n in kept if n not in notes]
    if not kept:
        raise InputError("It has no columns of data.")
    cells = pa.concat_arrays([texts[n] for n in kept])
    columns = [pa.array([source.names[n] for n in kept], pa.string())]
    columns += [cells.take(row + height * np.arange(len(kept))) for row in range(height)]
    block = with_lines(columns, np.array(kept) + 1)
    is_typed = any(table[n].type != pa.string() for n in kept)
    return Source(
        ["", *(names or [f"row {number + 1}" for number in range(height)])],
        iter([block]),
        "column",
        source.separator,
        "." if is_typed else source.decimal,
        index=[0],
        may_have_totals=source.may_have_totals,
    )


def _names_rows(heading: str, cells: pa.Array) -> bool:
    if not heading or sounds_like_identifier(heading):
        return True
    texts = cells.to_pylist()
    return 2 * sum(map(is_numeral, texts)) < len(texts)


def tell_if_turned(first_rows: pd.DataFrame) -> None:
    """Hint at transposing, where the names or the scales show that the rows are variables."""
    is_numeric = np.array([dtype.kind in "if" for dtype in first_rows.dtypes])
    if len(first_rows) < 3 or is_numeric.sum() < max(3, 0.6 * (len(is_numeric) - 2)):
        return
    has_labels = first_rows.index.dtype.kind not in "if"
    labels = first_rows.index.to_series() if has_labels else first_rows.iloc[:, 0]
    if not labels.is_unique or labels.isin(first_rows.columns).all():  # the second is a correlation matrix
        return
    numbers = first_rows.loc[:, is_numeric]
    if _VARIABLES_HEADING.fullmatch(str(labels.name)):
        sign = f"its rows are named under {labels.name!r}"
    elif all(_VARIABLE_NAME.match(str(label)) for label in labels):
        sign = f"its rows have names such as {labels.iloc[0]!r}"
    elif sum(bool(_SAMPLE_NAME.match(name)) for name in numbers.columns) > 0.8 * numbers.shape[1]:
        sign = f"its columns have names such as {numbers.columns[-1]!r}"
    elif labels.dtype.kind not in "if" and _rows_have_own_scales(numbers.astype(float).to_numpy()):
        sign = "it has few rows, each on a scale of its own"
    else:
        return
    warn(
        f"The table looks turned, with a row for each variable: {sign}. A fit needs a row for each sample. "
        f"If the columns are the samples, give {Remedy('transpose', True)}."
    )


def _rows_have_own_scales(numbers: np.ndarray) -> bool:
    if numbers.shape[1] < max(2 * len(numbers), 20):
        return False
    sizes = pd.DataFrame(np.log10(np.abs(np.where(np.isfinite(numbers) & (numbers != 0), numbers, np.nan))))
    between, within = sizes.mean(axis=1).std(), sizes.std(axis=1).median()
    return bool(between > max(0.5, 2 * within))
