"""Compiling and its cache, where numba or the disk is not as expected."""

import os
import pickle
import subprocess
import sys

import numba
import pytest
from support import ROOT

from moeclust.em.compiled.linking import Piece, address
from moeclust.em.compiled.tickets import iterate, post
from moeclust.fitting import compiling
from moeclust.numerics import cache

# A small entry with every kind of kernel in it: the real ones take too long to compile.
TOY = """
import numpy as np
from moeclust.numerics import jit, lanes

@jit.inlined
def twice(a):
    return 2.0 * lanes.load(a, 0, 0)

@jit.spliced
def summed(a):
    return lanes.total(twice(a))

@jit.entry
def toy(a):
    return summed(a)

print(toy(np.ones((1, lanes.WIDTH))), sum(toy.stats.cache_hits.values()))
"""


def run(script, folder, **environment):
    command = [sys.executable, "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    return lambda before="": run(f"{before}\nimport toy", tmp_path, NUMBA_CACHE_DIR=str(tmp_path))


COMPILED, LOADED = ["32.0", "0"], ["32.0", "1"]


def test_cache_files_are_named_after_every_kernel_file():
    assert cache.source_digest() in iterate.py_func.__qualname__


def test_a_damaged_cache_is_a_miss_and_is_mended(toy, tmp_path):
    assert toy() == COMPILED
    (index,), (data,) = tmp_path.rglob("toy*.nbi"), tmp_path.rglob("toy*.nbc")
    renamed = pickle.dumps(numba.__version__) + b"cmoeclust.em.compiled.workspace\nRows\n."
    older = index.with_name("toy.toy-7.py311.nbi")
    older.write_bytes(renamed)
    for path, damage in (index, index.read_bytes()[:100]), (data, b""), (index, renamed):
        path.write_bytes(damage)
        assert toy() == COMPILED
    assert toy() == LOADED and not older.exists()


def test_kernels_compiled_ahead_serve_from_a_folder_that_is_now_read_only(toy):
    assert toy() == COMPILED
    # Permissions do not bind root, so the two ways of asking whether one may write are replaced.
    read_only = "import os, tempfile; tempfile.TemporaryFile = lambda **_: open('/', 'w')"
    assert toy(f"{read_only}; os.access = lambda *_: False") == LOADED


def test_code_for_other_types_is_a_miss(tmp_path):
    source = "from moeclust.numerics import jit\n@jit.entry\ndef half(a):\n    return a / 2\n"
    (tmp_path / "toy.py").write_text(source)
    script = "from toy import half; print(half(1), half(0.5))"
    run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    assert run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["0.5", "0.25"]


def test_a_full_disk_only_costs_the_cache(toy, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    pytest.importorskip("resource")
    assert toy(f"import sys; sys.dont_write_bytecode = True; {full}") == COMPILED
    assert not list(tmp_path.rglob("toy*.nbc"))


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler_machinery.register_pass",
        "del numba.core.cpu.CPUTargetOptions",
        "import moeclust; moeclust.numerics.tuning._skip_machine_code = None",
    ],
)
def test_stock_numba_takes_over_from_a_private_hook(toy, change):
    assert toy(f"import numba\n{change}") == COMPILED


@pytest.mark.parametrize(
    ("before", "environment", "cause"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT is set"),
        ("sys.modules['numba'] = None", {}, "numba cannot be imported"),
        ("import moeclust; moeclust.em.compiled.linking.iterate = None", {}, "could not compile"),
    ],
)
def test_without_a_compiler_a_saved_fit_works_and_a_new_one_says_why(before, environment, cause):
    script = f"""
import pickle, sys
{before}
import moeclust as m
with open("tests/data/format_1.pickle", "rb") as saved:
    print(len(pickle.load(saved).predict(m.load_ais()).z))
try:
    m.moe_clust(m.load_co2()["CO2"])
except m.FitError as error:
    print(error)
"""
    rows, *message = run(script, ROOT, **environment)
    assert rows == "202" and cause in " ".join(message)


FIRST_FIT = """
import subprocess, moeclust as m
from moeclust.em.compiled.linking import address
from moeclust.fitting import warmup
started, start = [], subprocess.Popen
subprocess.Popen = lambda command, **k: started.append(command[1] == "-c") or start(command, **k)
print(round(m.moe_clust(m.load_co2()["CO2"], n_jobs=2).bic, 2), sum(started))
print(*sorted(piece.name for piece in warmup._ready), address.cache_info().currsize)
"""


def test_the_first_fit_compiles_only_what_it_needs_and_has_a_helper(tmp_path):
    pieces = ["diagonal", "entry", "leap", "loop", "rows", "5"]
    assert run(FIRST_FIT, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["-163.16", "1", *pieces]
    assert len(list(tmp_path.rglob("*.nbc"))) == 7  # the entry is three functions
    assert run(FIRST_FIT, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["-163.16", "0", *pieces]


def test_a_helper_that_fails_costs_only_time(monkeypatch):
    loaded = []
    monkeypatch.setattr(compiling, "_HELPER", "raise SystemExit(1)")

    def load(piece):
        loaded.append(piece)
        numba.njit(lambda: 1)()  # as a miss in the cache would

    monkeypatch.setattr(compiling, "_load", load)
    pieces = [Piece(name, 0) for name in ("loop", "rows", "leap", "gate")]
    assert compiling.shared_out(pieces, 2)[1] and compiling.shared_out(pieces, 1)[1:] == []
    compiling.make_ready(pieces, cores=2, silent=True)
    assert sorted(loaded) == sorted(pieces)


def test_the_loop_refuses_arrays_that_its_parts_would_misread():
    address("entry", 0)
    with pytest.raises(TypeError, match="No matching definition"):
        post(*[0] * 3)


def test_a_part_is_reached_without_numbas_private_way(tmp_path):
    script = """
import numba
del numba.types.CompileResultWAP
from moeclust.numerics import jit

part = jit.Part(lambda a, b: a + 2 * b)
print(numba.njit(lambda address: jit.call(address, (1, 20)))(part.address(0, 0)))
"""
    assert run(script, tmp_path) == ["41"]


def test_a_stock_caller_does_not_get_an_entrys_private_copy_of_a_kernel(tmp_path):
    (tmp_path / "toy.py").write_text("""
import numba, numpy as np
from moeclust.numerics import jit, linalg

def log_dets(a, b):
    return linalg.cholesky(a, len(a), 0.0) + linalg.cholesky(b, len(b), 0.0)

for compiled in jit.entry(log_dets), numba.njit(log_dets):
    print(round(compiled(np.e * np.eye(2), np.e * np.eye(3)), 9))
""")
    assert run("import toy", tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["5.0", "5.0"]


def test_everything_compiles_ahead_in_one_line(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "moeclust", "compile"], capture_output=True, text=True
    )
    assert done.returncode == 0 and compiling.cache_folder() in done.stdout
    script = """
import sys, moeclust as m
sys.stderr, ais = sys.stdout, m.load_ais()
y, more = ais[["Hc", "Hg", "Fe"]], {"gating": "BMI", "network_data": ais}
m.moe_clust(y, 2, labels="sex", **more)
m.moe_clust(y, 2, "CCC", n_factors=1, penalty="lasso", **more)
"""
    assert "compiling" not in run(script, tmp_path)
