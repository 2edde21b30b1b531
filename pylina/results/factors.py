"""The record of a search for factors. `pylina.Factors` describes the fields."""

from __future__ import annotations

from dataclasses import dataclass

from pylina.base.types import Label


@dataclass(frozen=True)
class FactorsRecord:
    clusters: dict[str, list[str]]
    model: str | dict[Label, str]
    unassigned: dict[str, str]
    notes: list[str]
