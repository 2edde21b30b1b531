"""The common English answer scales, each from its lowest step to its highest. Answers on one step have no order."""

from __future__ import annotations

import re
from functools import cache

from pylina.data.names import folded

# The low and the high end of each two-sided scale.
_POLES = (
    "disagree/agree, dissatisfied/satisfied, unsatisfied/satisfied, unlikely/likely, inaccurate/accurate, untrue/true, "
    "false/true, unimportant/important, uncomfortable/comfortable, difficult/easy, oppose/support, oppose/favor, "
    "negative/positive, unhappy/happy, unconfident/confident, unconcerned/concerned, uninterested/interested, bad/good"
)
# From weakest to strongest. "|" parts the words of one step, and the empty word stands for a bare "agree".
_STRENGTHS = (
    "slightly|a little|mildly|tend to",
    "somewhat",
    "|moderately|mostly|fairly|quite",
    "very|strongly|very much",
    "extremely|completely|totally|definitely|very strongly",
)
_ONE_SIDED = (
    "never < almost never|very rarely|hardly ever < rarely|seldom|once in a while < sometimes|occasionally "
    "< about half the time < fairly often < often|frequently < very often|very frequently|usually|most of the time "
    "< almost always < always|all the time|all of the time|every time",
    "not at all|none at all|very slightly or not at all < very little < a little|a little bit|slightly < somewhat "
    "< moderately|a moderate amount < quite a bit|quite a lot < a lot|very|very much < extremely|a great deal",
    "none of the time < a little of the time < some of the time < most of the time < all of the time",
    "not at all < several days < more than half the days < nearly every day",
    "never < less than once a month < once a month|monthly < once a week|weekly < every day|daily",
    "terrible|very poor < poor < fair|average < good < very good < excellent",
    "very low < low < medium|moderate|average < high < very high",
    "none < mild < moderate < severe < very severe|extreme",
    "no < yes",
)
_NO_ANSWER = re.compile(
    r"(i )?(do ?n'?o?t know|am not sure|can ?n?o?'?t (say|choose|tell|remember))( .*)?|dk|not sure|unsure|no opinion"
    r"|(i )?(prefer|would rather|rather) not( .*)?|refus(ed|al)( .*)?|declined?( to .*)?|no (answer|response)"
    r"|not (applicable|answered|asked|stated)|does ?n'?o?t apply|inapplicable|n/?a|missing|skipped"
)


def plain(answer: object) -> str:
    """An answer as the scales spell it."""
    if isinstance(answer, float) and answer.is_integer():
        answer = int(answer)
    return folded(answer).replace("\u2019", "'").rstrip(".")


def means_no_answer(answer: object) -> bool:
    """Whether it is 'don't know' or the like, or several such joined by slashes. The slash of n/a joins nothing."""
    return all(_NO_ANSWER.fullmatch(part.strip()) for part in re.split(r"(?<!^n)/", plain(answer)))


def _two_sided(low: str, high: str) -> list[list[str]]:
    """The steps from 'extremely `low`' through 'neutral' to 'extremely `high`', each with all its wordings."""

    def side(pole: str) -> list[list[str]]:
        steps = [step.split("|") for step in _STRENGTHS]
        return [[text.strip() for word in step for text in (f"{word} {pole}", f"{pole} {word}")] for step in steps]

    middle = [f"neither {a} {word} {b}" for a, b in ((low, high), (high, low)) for word in ("nor", "or")]
    below = side(low)[::-1]
    # The low side can be worded by negating the high one, too.
    below[0].append(f"not at all {high}")
    below[2] += [f"not {high}", f"not very {high}", f"not so {high}", f"not too {high}"]
    return [*below, ["neutral", "neither", "undecided", *middle], *side(high)]


@cache
def known() -> list[dict[str, int]]:
    """Per scale, each answer's step."""
    scales = [_two_sided(*poles.split("/")) for poles in _POLES.split(", ")]
    scales += [[step.split("|") for step in scale.split(" < ")] for scale in _ONE_SIDED]
    return [{answer: rank for rank, step in enumerate(scale) for answer in step} for scale in scales]
