import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import pylina


def test_names_never_become_r_code(r, chain, chain_fit, tmp_path):
    names = {"a1": f'x"); file.create("{tmp_path}/ran"); ("', "a2": "Größe 2", "b1": "1.压力", "c1": "NA"}
    model = chain.model
    for old, new in names.items():
        model = model.replace(f" {old}", f" `{new}`")
    fit = pylina.lina(model, chain.data.rename(columns=names), engine="lavaan")
    np.testing.assert_allclose(fit.adjacency, chain_fit.adjacency, atol=1e-4)
    assert set(names.values()) <= set(fit.loadings.index)
    assert not list(tmp_path.iterdir())


def test_starting_r_leaves_the_library_path_alone(r):
    code = "import os, pylina.rbridge.session as r; assert r.lavaan_problem() is None; "
    code += "os.system('echo [$LD_LIBRARY_PATH]')"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == f"[{os.environ.get('LD_LIBRARY_PATH', '')}]"


def test_threads_share_one_r(r, chain, chain_fit):
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda _: pylina.lina(chain.model, chain.data, engine="lavaan"), range(3)))
    for fit in fits:
        assert fit.notes == []
        np.testing.assert_allclose(fit.adjacency, chain_fit.adjacency, atol=1e-4)
