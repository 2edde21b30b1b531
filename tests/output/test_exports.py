import io
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina.output.export import to_csv
from tests.surveys import ASYMMETRIC, edges_of, survey

AWKWARD = {"a": '=SUM(1)" -> "x', "b": "<script>alert(1)</script>", "c": r"$\frac$ ; c"}


@pytest.fixture(scope="module")
def awkward_fit(chain):
    model = re.sub(r"^\w", lambda name: f"`{AWKWARD[name[0]]}`", chain.model, flags=re.MULTILINE)
    return pylina.lina(model, chain.data, engine="native")


SEM = "standardizedSolution(sem(model, data))"


@pytest.mark.parametrize(
    ("effects", "extra"),
    [
        (ASYMMETRIC, ""),
        ({("a", "c"): 0.7, ("b", "c"): 0.7}, "a1 ~~ c1"),
        ({("a", "b"): 0.7, ("a", "c"): 0.7}, "b ~ age"),
    ],
)
def test_lavaan_fits_the_sem_to_the_same_estimates(r, effects, extra):
    truth = survey(effects, rows=1500)
    data = truth.data.assign(age=np.arange(1500) % 37)
    fit = pylina.lina(f"{truth.model}\n{extra}", data)
    theirs = r(SEM, model=fit.to_lavaan(), data=data).query("op == '~'").set_index(["rhs", "lhs"])["est.std"]
    assert theirs.to_dict() == pytest.approx(fit.edges.set_index(["cause", "effect"])["estimate"].to_dict(), abs=0.01)


def test_awkward_names_get_aliases_in_lavaan(r, awkward_fit, chain):
    theirs = r(SEM, model=awkward_fit.to_lavaan(), data=chain.data).query("op == '~'")
    np.testing.assert_allclose(theirs["est.std"], awkward_fit.edges["estimate"], atol=0.01)


def test_dagitty_keeps_backslashes_and_avoids_its_own_word(chain):
    fit = pylina.lina(chain.model.replace("a =~", "graph =~").replace("b =~", "`x\\y` =~"), chain.data, engine="native")
    with pytest.warns(pylina.PylinaWarning, match="graph_"):
        assert '"graph_" -> "x\\y"' in fit.to_dagitty()


def test_names_stay_quoted_in_dot(awkward_fit):
    name = r'"((?:[^"\\]|\\.)*)"'
    arrows = re.findall(rf"^ *{name} -> {name} \[", awkward_fit.to_dot(), flags=re.MULTILINE)
    assert {tuple(re.sub(r"\\(.)", r"\1", end) for end in arrow) for arrow in arrows} == edges_of(awkward_fit)


def test_a_name_is_no_formula_in_csv(awkward_fit):
    table = pd.read_csv(io.StringIO(to_csv(awkward_fit.edges)))
    assert table["cause"][0] == "'" + AWKWARD["a"]
    np.testing.assert_allclose(table["estimate"], awkward_fit.edges["estimate"])


def test_networkx(chain_fit):
    graph = chain_fit.to_networkx()
    assert set(graph.edges) == edges_of(chain_fit)
    assert graph.edges["a", "b"]["weight"] == chain_fit.adjacency.loc["b", "a"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_html_is_self_contained_and_names_stay_text(awkward_fit, tmp_path):
    awkward_fit.report(path := tmp_path / "report.html", bootstrap=pylina.bootstrap(awkward_fit, 3))
    for page in (Page(path.read_text(encoding="utf-8")), Page(awkward_fit._repr_html_())):
        assert "script" not in page.tags
        assert AWKWARD["b"] in page.text
        assert {link.split(",")[0] for link in page.links} == {"data:image/svg+xml;base64"}


def test_a_domain_that_lists_its_factors_in_another_order_exports_the_same_paths(chain):
    models = {"one": chain.model, "two": "\n".join(np.roll(chain.model.splitlines(), 1))}
    fit = pylina.lina(models, {"one": chain.data[:500], "two": chain.data[500:]}, engine="native")
    assert {"b ~ a", "c ~ b"} <= set(fit.to_lavaan("two").splitlines())
