"""Children that `multiprocessing` forks. A hang ends at a time limit, in a process of its own."""

import json
import subprocess
import sys

import pytest

PROGRAM = """
import json, multiprocessing
import ensemble

def logistic(capacity):
    def rates(t, y, past, p):
        return {"n": y["n"] * (capacity - y["n"])}
    return ensemble.Model(rates, initial={"n": 0.5})

known = logistic(2)

def run(model, backend=None):
    model = known if model == "known" else logistic(3)
    try:
        return ensemble.simulate(model, until=20, backend=backend).n[-1].item()
    except ensemble.InputError as error:
        return str(error)

def equilibria():
    try:
        return str(ensemble.stability.equilibria(known))
    except ensemble.InputError as error:
        return str(error)

def in_child(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(timeout=120)

found = {"before JAX starts": in_child(run, "new")}
run("known"), run("known", "vmap")
found["compiled kernel"] = in_child(run, "known")
found["new model"] = in_child(run, "new")
found["compiled vmap"] = in_child(run, "known", "vmap")
found["new analysis"] = in_child(equilibria)
print(json.dumps(found))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_runs_what_it_can_and_is_refused_what_would_hang():
    found = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], timeout=600))
    assert found["before JAX starts"] == pytest.approx(3, rel=1e-4)
    assert found["compiled kernel"] == pytest.approx(2, rel=1e-4)
    assert '"spawn"' in found["new model"]
    assert '"spawn"' in found["compiled vmap"]
    assert '"spawn"' in found["new analysis"]
