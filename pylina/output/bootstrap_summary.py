"""The tables and the text of a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pylina.output.summary import BLANK_KEY, PARTIAL_KEY, keyed, marks_key, with_sections
from pylina.output.text import PARTIAL, edge_name, estimate, number, paragraphs, table
from pylina.results.resampling import BootstrapRecord

_RARE = 0.1  # as a share of the resamples


@dataclass(frozen=True)
class KeyedTable:
    rows: list[list[str]]  # the first is the header
    key: str = ""


def frequent_edges(frequencies: pd.DataFrame) -> pd.DataFrame:
    """The edges of the fit, and any others that are not rare in the resamples."""
    return frequencies[frequencies["in_fit"] | (frequencies["absent"] <= 1 - _RARE)]


def tables(result: BootstrapRecord) -> dict[str, KeyedTable]:
    """Each table that has any rows, by title."""
    intervals = f"({result.level * 100:g}% intervals)"
    by_title = {"Edge Frequencies": _frequencies(result.frequencies)}
    if result.lagged_effects is not None:
        lagged = result.lagged_effects
        with_lags = [f"{row.effect} (lag {row.lag:g})" for row in lagged.itertuples()]
        by_title[f"Lagged Effects {intervals}"] = _effects(lagged.assign(effect=with_lags))
    if "settled" in result.direct_effects:
        is_open = result.direct_effects["direction"] == "undetermined"
        by_title |= {
            f"Direct Effects {intervals}": _effects(result.direct_effects[~is_open]),
            f"Partial Correlations of Open Links {intervals}": _partials(result.direct_effects[is_open]),
            f"Total Effects {intervals}": _effects(result.total_effects[result.total_effects["settled"]]),
        }
    else:
        key = "An earlier release made these, and took every guessed direction as given. Run the bootstrap again."
        for kind, effects in (("Direct", result.direct_effects), ("Total", result.total_effects)):
            by_title[f"{kind} Effects {intervals}"] = KeyedTable(_effects(effects).rows, key)
    if result.effects is not None:
        by_title["Indirect and Defined Effects"] = _indirect_and_defined(result.effects)
    return {title: part for title, part in by_title.items() if len(part.rows) > 1}


def _frequencies(frequencies: pd.DataFrame) -> KeyedTable:
    rows = [["", "Linked", "Present", "Reversed", "Absent", "In the fit"]]
    for edge in frequent_edges(frequencies).itertuples():
        shares = (1 - edge.absent, edge.present, edge.reversed, edge.absent)
        rows.append([edge_name(edge), *(f"{share:.0%}" for share in shares), "yes" if edge.in_fit else "no"])
    return KeyedTable(
        rows, "Present and Reversed count each refit's best guess. A steady guess is not a supported one."
    )


def _effects(effects: pd.DataFrame) -> KeyedTable:
    rows = [[edge_name(edge), estimate(edge), number(edge.lower), number(edge.upper)] for edge in effects.itertuples()]
    return KeyedTable([["", "Estimate", "Lower", "Upper"], *rows], marks_key(effects))


def _partials(links: pd.DataFrame) -> KeyedTable:
    links = links.assign(estimate=links["partial"], lower=links["partial_lower"], upper=links["partial_upper"])
    plain = _effects(links.assign(settled=True))
    blank = [BLANK_KEY] if links["estimate"].isna().any() else []
    header = ["", PARTIAL.capitalize(), "Lower", "Upper"]
    return KeyedTable([header, *plain.rows[1:]], " ".join([PARTIAL_KEY, *blank, plain.key]).strip())


def _indirect_and_defined(effects: pd.DataFrame) -> KeyedTable:
    """A definition is always listed, since the user asked for it."""
    effects = effects.query("standardised and (kind == 'defined' or (kind.str.endswith('indirect') and settled))")
    rows = [["", "Kind", "Estimate", "Lower", "Upper"]]
    for row in effects.itertuples():
        name = edge_name(row) + (f" (lag {row.lag})" if getattr(row, "lag", 0) else "")
        rows.append([row.label or name, row.kind, estimate(row), number(row.lower), number(row.upper)])
    return KeyedTable(rows, marks_key(effects))


def notes(result: BootstrapRecord) -> list[str]:
    """The result's notes, and one on what the tables leave out."""
    kinds = ["indirect", "total"] if "settled" in result.total_effects else ["indirect"]
    kinds.append("lagged indirect")
    if result.effects is None or result.effects["settled"][result.effects["kind"].isin(kinds)].all():
        return result.notes
    left_out = (
        "The bootstrap's tables leave out effects along paths that rest on a guessed direction. They are in its "
        "table 'effects', where settled is false."
    )
    return [*result.notes, left_out]


def headline(result: BootstrapRecord) -> str:
    return f"Bootstrap: {result.n} resamples, {result.failed} failed"


def summarise(result: BootstrapRecord) -> str:
    sections = {title: keyed(table(part.rows), part.key) for title, part in tables(result).items()}
    return with_sections([headline(result)], {**sections, "Notes": paragraphs(notes(result))})
