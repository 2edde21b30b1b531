from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Ellipse

import pylina
from pylina.output.drawing import fonts
from tests.surveys import edges_of


def drawn_as(ax, kind):
    return [patch for patch in ax.patches if patch.get_gid() == kind]


@pytest.mark.parametrize(("factors", "edges", "items"), [(3, 3, True), (6, 10, False), (12, 18, False), (12, 14, True)])
def test_nothing_overlaps_in_the_path_diagram(tmp_path, factors, edges, items):
    truth = pylina.simulate(factors=factors, edges=edges, effects=(0.4, 0.8), rows=400)
    fit = pylina.lina(truth.model.replace("f1 ", "`a rather long factor name` "), truth.data, engine="native")
    figure = fit.plot(tmp_path / "graph.png", items=items)
    FigureCanvasAgg(figure).draw()
    (ax,) = figure.axes
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())

    nodes, curves = drawn_as(ax, "node"), drawn_as(ax, "edge")
    ovals = [node for node in nodes if isinstance(node, Ellipse)]
    assert (len(ovals), len(nodes)) == (factors, factors * (3 if items else 1))
    assert len(curves) == len(fit.edges)
    for curve in curves:
        points = ax.transData.transform(curve.get_path().interpolated(4).vertices[4:-4])
        assert not any(node.contains_points(points, radius=0).any() for node in nodes)
    depth = dict(zip(fit.adjacency.index, (node.center[1] for node in ovals), strict=True))
    assert all(depth[cause] <= depth[effect] for cause, effect in edges_of(fit, "supported"))
    assert items or (figure.get_size_inches() <= [6.5, 8.5]).all()


def test_an_open_direction_has_a_head_only_on_request(tmp_path):
    gaussian = pylina.simulate(factors=2, noise="gaussian")
    fit = pylina.lina(gaussian.model, gaussian.data)
    assert not drawn_as(fit.plot(tmp_path / "g.svg").axes[0], "head")
    assert drawn_as(fit.plot(tmp_path / "g.svg", guesses=True).axes[0], "head")


def test_layout_positions_labels_and_size(chain_fit, tmp_path):
    def centres(**look):
        return np.array([node.center for node in drawn_as(chain_fit.plot(tmp_path / "g.svg", **look).axes[0], "node")])

    assert (np.diff(centres(layout="left-right")[:, 0]) > 0).all()
    assert centres(positions={"a": (2, 0), "b": (0, 0), "c": (1, 1)})[:, 0].argsort().tolist() == [1, 2, 0]
    figure = chain_fit.plot(tmp_path / "g.svg", labels={"a": "Stress"}, figsize=(7, 7), font_size=12)
    assert figure.get_size_inches().tolist() == [7, 7]
    assert {text.get_text(): text.get_fontsize() for text in figure.axes[0].texts}["Stress"] == pytest.approx(12)
    with pytest.raises(pylina.PylinaError, match="Add b and c"):
        centres(positions={"a": (0, 0)})


def test_letters_that_no_font_has_draw_one_warning(chain_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match="Install one") as caught:
        chain_fit.plot(tmp_path / "g.png", labels={"a": "压力"})
    assert len(caught) == 1


def test_a_consensus_and_a_theory_are_drawn(chain_fit, tmp_path):
    consensus = pylina.bootstrap(chain_fit, 4).plot(tmp_path / "g.svg", kind="consensus")
    assert [text.get_text() for text in consensus.axes[0].texts].count("100%") == 2
    verdicts = pylina.compare(chain_fit, "a ~ b").plot(tmp_path / "g.svg")
    assert {"reversed", "missing"} <= {text.get_text() for text in verdicts.axes[0].texts}


def test_the_other_pictures_show_their_tables(tmp_path):
    truth = pylina.simulate(factors=3, domains=2, rows=200)
    fit, path = pylina.lina(truth.model, truth.data, group=truth.group, engine="native"), tmp_path / "picture.pdf"
    drawn = np.concatenate([line.get_xdata() for line in fit.plot(path, kind="domains").axes[0].lines])
    edges = fit.domain_edges
    assert np.isin(edges["estimate"].mask(edges["direction"] == "undetermined", edges["partial"]), drawn).all()
    assert {ax.get_title() for ax in fit.plot(path, kind="qq").axes} >= set(fit.causal_order)
    resampled = pylina.bootstrap(fit, 4)
    assert sum(bar.get_width() for bar in resampled.plot(path).axes[0].patches) == len(resampled.frequencies)
    tuning = pylina.tune(fit, lambda1=[0.1, 10], lambda2=[0], threshold=[0.1, 0.3, 0.9], folds=2)
    assert tuning.plot(path).axes[0].collections[0].get_array().size == 6
    assert path.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("name", "message"), [("graph.docx", "picture format"), ("no/graph.png", "does not exist")])
def test_a_bad_path_is_named(chain_fit, tmp_path, name, message):
    with pytest.raises(pylina.PylinaError, match=message):
        chain_fit.plot(tmp_path / name)
