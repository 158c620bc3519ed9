"""Let the data confirm or find the order of levels, at no further pass.

Columns whose order is in doubt are summed as one indicator per level, and recoded once that is settled.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from mtpca.data.choosing import rules
from mtpca.data.choosing.declaration import announce_non_answers
from mtpca.data.choosing.lineup import MOST_SECOND_DIRECTION, Lineup, lineups
from mtpca.data.recoding import recode
from mtpca.data.summed import Summed
from mtpca.data.table import vocabulary
from mtpca.data.table.missing import may_be_non_answer
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.values import Level
from mtpca.support.errors import listing, warn
from mtpca.support.remedies import Remedy

# So many columns with the same codes are the items of a scale.
FEWEST_ITEMS = 3
# Indicators widen the sums, so there is a limit to those added for codes, and to all variables.
MOST_CODE_INDICATORS, MOST_VARIABLES = 64, 2000
# The share of the levels' differences that a scale may leave unexplained, beyond two standard errors.
LONE_MISFIT, SUPPORTED_MISFIT = 0.02, 0.12
LARGEST_ERROR = 0.06


def opened(schema: Schema, stabilized: bool) -> Schema:
    """The schema to sum under: numeric codes, and types that were perhaps sorted by spelling, as labels."""
    rated = [column for column in schema.used if column.family == "ordinal" and not column.declared]
    uses = Counter(column.levels[-1] for column in rated)
    codes = sorted(
        (
            column
            for column in rated
            if _could_be_codes(column) and uses[column.levels[-1]] < FEWEST_ITEMS + 2
        ),
        key=lambda column: column.name,
    )
    affordable = np.cumsum([len(column.levels) for column in codes]) <= MOST_CODE_INDICATORS
    doubted = {column.name for column, fits in zip(codes, affordable, strict=True) if fits}
    doubted |= {column.name for column in rated if _sorted_by_spelling(column)}
    if not (doubted and stabilized):
        return schema
    columns = (replace(c, family="categorical") if c.name in doubted else c for c in schema.columns)
    wider = replace(schema, columns=tuple(columns))
    return wider if len(wider.variable_names) <= MOST_VARIABLES else schema


def _could_be_codes(column: Column) -> bool:
    """Consecutive numbers from 0 or 1, which nothing but their fewness made a scale."""
    first, consecutive = column.levels[0], tuple(range(len(column.levels) + 1))
    return column.reason.startswith(rules.A_SCALE) and column.levels == (
        consecutive[1:] if first else consecutive[:-1]
    )


def _sorted_by_spelling(column: Column) -> bool:
    short = len(column.levels) <= rules.MAX_RATING_LEVELS
    return short and vocabulary.is_alphabetical(column.levels) and not vocabulary.in_order(column.levels)


def settled(summed: Summed, schema: Schema, stabilized: bool) -> Summed:
    """From sums under `opened(schema)`: those under `schema`, in which labels that line up are ordinal."""
    families = {column.name: column.family for column in schema.used}
    doubted = [column for column in summed.schema.used if column.family != families[column.name]]
    words = [column for column in schema.used if _could_be_scale(column)]
    if not (doubted or words) or not stabilized or len(summed.schema.variable_names) > MOST_VARIABLES:
        return summed
    # Non-answers have no place in a scale, so the other levels are judged without them.
    answered = {column.name: _answered(column) for column in words}
    judged = replace(summed.schema, columns=tuple(answered.get(c.name, c) for c in summed.schema.columns))
    sums = recode(summed, judged, stabilized)
    scales: dict[str, Column] = {}
    for lineup in lineups(judged, sums, summed.n_rows, list(answered.values())) if words else ():
        if order := _order_of(lineup):
            numbered = order == vocabulary.by_leading_number(order)
            reason = (
                "numbered in an order that the data bear out" if numbered else "an order found from the data"
            )
            for name in lineup.names:
                levels = tuple(level for level in order if level in answered[name].levels)
                scales[name] = replace(answered[name], family="ordinal", reason=reason, levels=levels)
            _announce([scales[name] for name in lineup.names], order, numbered)
    final = replace(schema, columns=tuple(scales.get(column.name, column) for column in schema.columns))
    tested = lineups(judged, sums, summed.n_rows, doubted) if doubted else []
    return replace(summed, schema=final, sums=recode(summed, final, stabilized), lineups=tuple(tested))


def _could_be_scale(column: Column) -> bool:
    if column.family != "categorical" or column.declared:
        return False
    worded = all(isinstance(level, str) and not level.isdigit() for level in column.levels)
    return worded and 2 < len(_answered(column).levels) <= rules.MAX_RATING_LEVELS


def _answered(column: Column) -> Column:
    gaps = tuple(filter(may_be_non_answer, column.levels))
    return replace(
        column, levels=tuple(level for level in column.levels if level not in gaps), non_answers=gaps
    )


def _order_of(lineup: Lineup) -> list[Level] | None:
    """Three labels in one column often line up by chance, so they need support: other items, or numbers."""
    order = [lineup.levels[place] for place in lineup.found]
    numbered = vocabulary.by_leading_number(order)
    agrees = numbered in (order, order[::-1])
    supported = len(lineup.names) >= FEWEST_ITEMS or (len(order) > 3 and (agrees or len(lineup.names) > 1))
    if not (supported or agrees or len(order) > 3) or lineup.bend >= MOST_SECOND_DIRECTION:
        return None
    misfit = lineup.misfit(lineup.normal_scores(lineup.found))
    allowed = (SUPPORTED_MISFIT if supported else LONE_MISFIT) + 2 * misfit.error
    if misfit.error > LARGEST_ERROR * (1 + supported) or misfit.share > allowed or lineup.separation < 2:
        return None
    return numbered if agrees else order


def _announce(columns: list[Column], order: list[Level], numbered: bool) -> None:
    if not numbered:
        warn(
            f"Read as ordinal: {listing(column.name for column in columns)}. Against the other columns the "
            f"levels line up as {' < '.join(map(repr, order))}. The data cannot tell which end is high, "
            "so read the signs of the loadings by this order. "
            f"If the levels have no order, declare them categorical with {Remedy('families')}."
        )
    announce_non_answers(columns)
