"""The columns in which a survey program records how an answer came in. They are not answers."""

from __future__ import annotations

import re
from collections.abc import Sequence

REASON = "the survey program's own record"

# Matched against a name in lower case, without spaces or signs.
_CERTAIN = re.compile(
    "durationinseconds|ipaddress|location(latitude|longitude|accuracy)|distributionchannel|userlanguage"
    "|recordeddate|recipient(firstname|lastname|email)|external(data)?reference|collectorid"
    r"|q(recaptcha|relevantid|ballotbox|duplicate|straightlining|unanswered|totalduration)\w*"
    r"|\w+(firstclick|lastclick|pagesubmit)"
)
# These are records only beside one of the above. Elsewhere "status" may be the outcome.
_LIKELY = re.compile(r"status|progress|finished|(start|end)date|respon(se|dent)id|\w+clickcount")
_LEAST_SIGNS = 3


def among(names: Sequence[str]) -> frozenset[str]:
    bare = {name: re.sub(r"[\W_]", "", name.lower()) for name in names}
    certain = {name for name in names if _CERTAIN.fullmatch(bare[name])}
    likely = {name for name in names if _LIKELY.fullmatch(bare[name])}
    # Other tables have a place or a click too, but none spells a duration as Qualtrics does.
    is_survey = (
        len(certain | likely) >= _LEAST_SIGNS
        or "Duration (in seconds)" in names
        or "Duration__in_seconds_" in names
        or any(bare[name] == "collectorid" for name in certain)
    )
    return frozenset(certain | likely if certain and is_survey else ())
