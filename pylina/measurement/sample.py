"""One domain's items, standardised and checked, ready for either engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError, listed
from pylina.base.numeric import correlation, covariance
from pylina.base.types import Floats
from pylina.measurement.moments import Expectation, saturated

_SINGULAR = 1e-8


@dataclass(frozen=True)
class Sample:
    """One domain's standardised rows, with their saturated moments."""

    names: tuple[str, ...]
    values: Floats  # (raw - centre) / sd; NaN where missing
    centre: Floats
    sd: Floats
    moments: Expectation
    complete: bool  # whether `moments` say all that a fit needs, as they do when no value is missing
    effective_share: float = 1.0  # the effective sample size over the rows; under 1 once clusters have been centred

    def __len__(self) -> int:
        return len(self.values)

    @property
    def corr(self) -> Floats:
        return correlation(self.moments.cov)


def standardise(names: Sequence[str], raw: Floats) -> Sample:
    """Refuses items that are constant, linearly dependent, or never observed together."""
    absent = np.isnan(raw)
    complete = not absent.any()
    centre = raw.mean(axis=0) if complete else np.nanmean(raw, axis=0)
    values = raw - centre
    sd = np.sqrt(np.einsum("ij,ij->j", values, values) / len(raw)) if complete else np.nanstd(values, axis=0)
    if not (sd > 0).all():
        raise PylinaError(f"Constant in these rows: {listed(np.array(names)[~(sd > 0)])}. Remove it from the model.")
    values /= sd
    if not complete and not (coverage := covariance((~absent).astype(np.float32))).all():
        a, b = np.argwhere(coverage == 0)[0]
        raise PylinaError(
            f"'{names[a]}' and '{names[b]}' are never observed in the same row, so their correlation is unknown. "
            "Remove one, or give each domain its own model."
        )
    sample = Sample(tuple(names), values, centre, sd, saturated(values), complete)
    if involved := redundant(sample.corr):
        raise PylinaError(
            f"{listed(names[k] for k in involved)} are linearly dependent: one is a copy, a sum or a mean of the "
            "others. Remove one of them from the model."
        )
    return sample


def redundant(corr: Floats) -> list[int]:
    """The columns of one exact linear dependence, or none."""
    values, vectors = np.linalg.eigh(corr)
    if values[0] > _SINGULAR:
        return []
    return np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3 * np.abs(vectors[:, 0]).max()).tolist()
