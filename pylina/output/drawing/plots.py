"""Each picture as a figure, on the screen or in a file."""

from __future__ import annotations

import math
from typing import Literal, TypeAlias, get_args

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import PercentFormatter
from scipy import special

from pylina.base.errors import PylinaError, one_of
from pylina.base.types import FilePath, Floats, Indices, PlotKind
from pylina.output.drawing import content, fonts
from pylina.output.drawing.content import Content
from pylina.output.drawing.diagram import FONT, Diagram
from pylina.output.look import Look
from pylina.output.summary import worth_showing
from pylina.output.text import sign, typeset
from pylina.output.writing import atomic, picture_format
from pylina.results.fit import FitRecord
from pylina.results.resampling import best_row

Target: TypeAlias = FilePath | None

_INK = "#1f4e79"
_MARKERS = "os^Dv<"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's colour-blind palette
_MOST_POINTS = 400
_PAGE, _LEAST_SCALE = np.array([6.5, 8.5]), 0.7
_WILD = 1.25  # no sound standardised effect lies much beyond 1


def _figure(
    size: tuple[float, float], on_screen: bool, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """Only a figure that may be shown goes through pyplot, which keeps every figure alive until it is closed."""
    if not on_screen:
        return Figure(size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout)


def _finished(figure: Figure, path: Target) -> Figure:
    if path is not None:
        kind = picture_format(path)
        dpi = min(200, 10_000 / max(figure.get_size_inches()))
        with atomic(path) as stream, matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
            figure.savefig(stream, format=kind, dpi=dpi)
    return figure


def _root(ax: Axes) -> Figure:
    return ax.figure.figure


def _literal(name: object) -> str:
    """Text between dollar signs would be typeset as mathematics."""
    return str(name).replace("$", r"\$")


def plot_fit(
    fit: FitRecord, path: Target, kind: PlotKind, items: bool, guesses: bool, ax: Axes | None, look: Look
) -> Figure:
    one_of("kind", kind, get_args(PlotKind))
    if kind == "graph":
        return plot_diagram(content.of_fit(fit, items, guesses), path, ax, look)
    if kind == "qq" and ax is not None:
        raise PylinaError("kind='qq' draws a panel per factor, so it cannot draw into ax. Leave ax out.")
    if look.positions is not None or look.layout != "top-down":
        raise PylinaError(f"layout and positions are for the path diagram. Leave them out with kind='{kind}'.")
    look.require_names(fit.causal_order, [])
    with fonts.covering([*map(look.label, fit.causal_order), *domain_words(fit)]):
        figure = quantiles(fit, look, path is None) if kind == "qq" else by_domain(fit, look, path is None, ax)
        if look.figsize is not None and ax is None:
            figure.set_size_inches(look.figsize[0], look.figsize[1])
        for text in figure.findobj(Text) if look.font_size and ax is None else ():
            text.set_fontsize(text.get_fontsize() * (look.font_size or FONT) / FONT)  # type: ignore[operator]
        return _finished(figure, path)


def domain_words(fit: FitRecord) -> list[str]:
    return [fit.options["group"] or "Domain", *map(fit.workings.name_of, fit.measurement.indices.index)]


def plot_diagram(shown: Content, path: Target, ax: Axes | None, look: Look) -> Figure:
    if not shown.nodes:
        raise PylinaError("There is nothing to draw: no path, and no link.")
    with fonts.covering(map(look.label, [*shown.nodes, *(item for own in shown.items.values() for item, _ in own)])):
        return _finished(graph(shown, look, path is None, ax), path)


def graph(shown: Content, look: Look, on_screen: bool = False, ax: Axes | None = None) -> Figure:
    diagram = Diagram(shown, look)
    # By default a diagram shrinks to a journal's page, as far as its text stays legible.
    scale = look.font_size / FONT if look.font_size else np.clip(np.min(_PAGE / diagram.size), _LEAST_SCALE, 1)
    width, height = np.multiply(diagram.size, scale) if look.figsize is None else look.figsize
    share = np.minimum(np.multiply(diagram.size, scale) / [width, height], 1) if look.font_size else np.ones(2)
    left, bottom = (1 - share) / 2
    ax = ax or _figure((width, height), on_screen, layout=None).add_axes((left, bottom, share[0], share[1]))
    diagram.draw(ax)
    return _root(ax)


def _edge_rows(labels: list[str], height: float, on_screen: bool, ax: Axes | None) -> Axes:
    ax = (
        ax
        or _figure(
            (5 + 0.075 * max(map(len, labels), default=0), 1.3 + height * max(len(labels), 1)), on_screen
        ).add_subplot()
    )
    ax.set_yticks(range(len(labels)), [_literal(label) for label in labels])
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax


def _legend_above(ax: Axes, columns: int, title: str | None = None) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, fontsize=9, title=title)


def by_domain(fit: FitRecord, look: Look, on_screen: bool = False, ax: Axes | None = None) -> Figure:
    labels = list(fit.measurement.indices.index)
    few = len(labels) <= len(_MARKERS)
    place = {(e.cause, e.effect): k for k, e in enumerate(fit.edges.itertuples())}
    names = [typeset(f"{look.label(e.cause)} {sign(e)} {look.label(e.effect)}") for e in fit.edges.itertuples()]
    ax = _edge_rows(names, 0.2 + 0.1 * min(len(labels), 4), on_screen, ax)
    ax.axvline(0, color="0.6", linewidth=0.8)
    for k in range(0, len(names), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="0.95", linewidth=0, zorder=0)
    for m, label in enumerate(labels):
        own = fit.domain_edges[fit.domain_edges["domain"] == label]
        rows = (
            np.array([place[edge] for edge in zip(own["cause"], own["effect"], strict=True)])
            + ((m + 0.5) / len(labels) - 0.5) * 0.7
        )
        is_wild = (own["estimate"].abs() > _WILD).to_numpy()
        for value, row in zip(own["estimate"][is_wild], rows[is_wild], strict=True):
            ax.plot(np.sign(value) * _WILD, row, "x", color=_COLOURS[m] if few else _INK, markersize=5)
        own, rows = own[~is_wild], rows[~is_wild]
        if few:
            ax.errorbar(
                own["estimate"],
                rows,
                xerr=1.96 * own["se"],
                fmt=_MARKERS[m],
                color=_COLOURS[m],
                markersize=5,
                label=f" {_literal(fit.workings.name_of(label))}",
            )
        else:
            key = f"one {_literal(domain_words(fit)[0])}" if m == 0 else ""
            ax.plot(own["estimate"], rows, "o", color=_INK, alpha=0.45, markersize=3.5, label=key)
    if not few:
        ax.plot(
            fit.edges["estimate"].clip(-_WILD, _WILD),
            range(len(names)),
            "|",
            color="black",
            markersize=20,
            markeredgewidth=2,
            label="mean",
        )
    left, right = np.clip(ax.get_xlim(), -_WILD - 0.05, _WILD + 0.05)
    beyond = f" (\N{MULTIPLICATION SIGN} is beyond ±{_WILD})" * bool((fit.domain_edges["estimate"].abs() > _WILD).any())
    ax.set(xlim=(left, right), xlabel="Standardised effect" + ", with 95% interval" * few + beyond)
    if len(labels) > 1 and names:
        _legend_above(ax, 3, _literal(domain_words(fit)[0]) if few else None)
    return _root(ax)


def quantiles(fit: FitRecord, look: Look, on_screen: bool = False) -> Figure:
    names = fit.causal_order
    rows = math.ceil(len(names) / 4)
    columns = math.ceil(len(names) / rows)
    figure = _figure((0.4 + 2.1 * columns, 0.4 + 2.1 * rows), on_screen)
    for k, name in enumerate(names):
        ax, values = (
            figure.add_subplot(rows, columns, k + 1),
            np.sort(fit.workings.disturbances[name].dropna().to_numpy()),
        )
        normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        shown = _thinned(normal)
        ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        ax.plot(normal[shown], values[shown], ".", color=_INK, markersize=3)
        ax.set_title(_literal(look.label(name)), fontsize=10)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Normal quantile", fontsize=10)
    figure.supylabel("Disturbance", fontsize=10)
    return figure


def _thinned(normal: Floats) -> Indices:
    """Points evenly spaced along the axis, which keeps every point in the tails."""
    return np.unique(
        np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)).clip(max=len(normal) - 1)
    )


def frequency_bars(frequencies: pd.DataFrame, on_screen: bool = False, ax: Axes | None = None) -> Figure:
    shown = worth_showing(frequencies)
    ax = _edge_rows([typeset(f"{e.cause} {sign(e)} {e.effect}") for e in shown.itertuples()], 0.3, on_screen, ax)
    for tick, in_fit in zip(ax.get_yticklabels(), shown["in_fit"], strict=True):
        tick.set(color="black" if in_fit else "0.45", style="normal" if in_fit else "italic")
    start = np.zeros(len(shown))
    for column, colour, hatch in (("present", _INK, ""), ("reversed", "#f0b27a", "////"), ("absent", "0.9", "")):
        ax.barh(
            range(len(shown)), shown[column], 0.7, start, color=colour, hatch=hatch, edgecolor="white", label=column
        )
        start = start + shown[column].to_numpy()
    ax.set(
        xlim=(0, 1),
        xlabel="Share of refits" + ("" if shown["in_fit"].all() else " (edges in italics are not in the fit)"),
    )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _legend_above(ax, 3)
    return _root(ax)


def plot_frequencies(frequencies: pd.DataFrame, path: Target, ax: Axes | None) -> Figure:
    with fonts.covering([*frequencies["cause"], *frequencies["effect"]]):
        return _finished(frequency_bars(frequencies, path is None, ax), path)


def plot_grid(grid: pd.DataFrame, path: Target) -> Figure:
    panels = list(grid.assign(excess=grid["loss"] - grid["loss"].min()).groupby("lambda2"))
    width, height = (grid[name].nunique() for name in ("threshold", "lambda1"))
    figure = _figure((1.8 + len(panels) * (0.5 + 0.42 * width), max(1.2 + 0.4 * height, 2.8)), path is None)
    axes = figure.subplots(1, len(panels), squeeze=False, sharey=True)[0]
    best = best_row(grid)
    for ax, (lambda2, own) in zip(axes, panels, strict=True):
        table = own.pivot(index="lambda1", columns="threshold", values="excess")
        image = ax.pcolormesh(
            np.arange(width + 1) - 0.5,
            np.arange(height + 1) - 0.5,
            table,
            cmap="viridis_r",
            norm=PowerNorm(0.5, 0, max(np.ptp(grid["loss"]), 1e-9)),
        )
        ax.set_xticks(range(width), [f"{value:g}" for value in table.columns], fontsize=8)
        ax.set_yticks(range(height), [f"{value:g}" for value in table.index], fontsize=8)
        ax.set(xlabel="threshold ε", title=f"λ₂ = {lambda2:g}")
        if lambda2 == best["lambda2"]:
            ax.plot(table.columns.get_loc(best["threshold"]), table.index.get_loc(best["lambda1"]), "k*", markersize=12)
    axes[0].set_ylabel("λ₁")
    if (scale := figure.colorbar(image, ax=axes, label="Held-out loss above the best (★)").solids) is not None:
        scale.set_rasterized(False)
    return _finished(figure, path)
