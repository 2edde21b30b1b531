"""The seven simulation experiments of Zeng et al. (2021), section 5.1 and SM G.2."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

FAST = ("search", "nica", "triad", "DirectLiNGAM")
OPTIMISERS = ("qpm", "alm")
SLOW_PEERS = ("lingam.LiNA", "lingam.LiNA, true scales", "GIN")
BY_DOMAIN = ("search", "search, aligned by graph", "MultiGroupDirectLiNGAM", "MD-LiNA (qpm)", "MD*")
SIZES = (100, 200, 500, 1000, 2000)
_DEFAULTS = {"rows": 1000, "factors": 5, "effects": (0.5, 2.0), "noise_ratio": 0.1}


@dataclass(frozen=True)
class Setting:
    label: str
    data: dict[str, Any]  # for pylina.simulate
    contenders: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)  # for the paper's optimisers


def _single(label: str, slow_peers: bool, options: dict[str, Any] | None = None, **data: Any) -> Setting:
    # Defaults are left out, so that a setting that several experiments share is run once.
    data = {name: value for name, value in data.items() if _DEFAULTS.get(name) != value}
    with_peers = slow_peers or not data or data == {"rows": 100}
    return Setting(label, data, (*FAST, *OPTIMISERS, *SLOW_PEERS * with_peers), options or {})


def _domains(count: int, factors: int, slow_peers: bool) -> Setting:
    with_peer = count == 2 and (slow_peers or factors == 3)  # lingam.MDLiNA is written for two domains
    data = {"domains": count, "factors": factors, "noise": "mixed"}
    options = {"density": "adaptive", "threshold": {2: 0.05, 3: 0.1, 5: 0.3}[factors]}
    return Setting(f"{factors} factors, {count} domains", data, (*BY_DOMAIN, *("lingam.MDLiNA",) * with_peer), options)


def experiments(slow_peers: bool = False) -> dict[str, list[Setting]]:
    """Unless `slow_peers`, those run only in the paper's default setting and with 100 rows."""
    penalties = (0.0001, 0.001, 0.01, 0.1, 0.5, 1.0)
    grid = {"lambda1": penalties, "lambda2": penalties, "threshold": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)}
    return {
        "i. Rows": [_single(str(n), slow_peers, rows=n) for n in SIZES],
        "ii. Largest effect (collinearity)": [
            _single(str(k), slow_peers, effects=(0.5, float(k))) for k in range(2, 7)
        ],
        "iii. Factors": [_single(str(q), slow_peers, factors=q) for q in (2, 3, 5, 10)],
        "iv. Domains": [_domains(count, q, slow_peers) for q in (2, 3, 5) for count in (2, 3, 4, 5)],
        "v. Noise ratio": [_single(f"{k / 10}", slow_peers, noise_ratio=k / 10) for k in range(1, 11)],
        "vi. Parameters": [
            Setting(f"{name} {v}", {}, ("qpm",), {name: v}) for name, values in grid.items() for v in values
        ],
        "vii. Disturbances": [
            _single(f"{noise}, {n}", slow_peers, {"density": "adaptive"}, noise=noise, rows=n)
            for noise in ("subgaussian", "supergaussian")
            for n in SIZES
        ],
    }
