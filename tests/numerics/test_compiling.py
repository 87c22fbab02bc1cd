"""Compiling and its cache, where numba or the disk is not as expected."""

import os
import pickle
import subprocess
import sys

import numba
import pytest
from support import ROOT

from moeclust.em.compiled.linking import Target, address
from moeclust.em.compiled.run import iterate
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
        "import moeclust; moeclust.numerics.tuning._from_the_start = None",
    ],
)
def test_stock_numba_takes_over_from_a_private_hook(toy, change):
    assert toy(f"import numba\n{change}") == COMPILED


FITS = """
import warnings, moeclust as m
warnings.simplefilter("ignore", m.SelectionWarning)
ais = m.load_ais()
def bic(**options):
    y, models = ais[["Hc", "Hg", "Fe"]], ["VII", "VEI", "EVE", "VEV", "VVV"]
    fit = m.moe_clust(y, 2, models, "BMI", "sex", network_data=ais, tau0=0.1, **options)
    return fit.BIC.to_numpy().sum()
"""


@pytest.mark.parametrize(
    ("before", "environment", "cause"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT is set"),
        ("import sys; sys.modules['numba'] = None", {}, "numba cannot be imported"),
    ],
)
def test_without_a_compiler_both_engines_fit_and_the_default_says_why(before, environment, cause):
    script = f"""{before}{FITS}
for engine in "statsmodels", "compiled":
    with warnings.catch_warnings(record=True) as said:
        print(bic(engine=engine), len(said))
print(said[0].message)
"""
    slow, quiet, default, said, *message = run(script, ROOT, **environment)
    (compiled,) = run(f"{FITS}print(bic())", ROOT)
    assert [float(slow), float(default)] == pytest.approx([float(compiled)] * 2, abs=0.01)
    assert (quiet, said) == ("0", "1") and cause in " ".join(message)


def test_statsmodels_does_not_load_the_loop_and_a_loop_that_fails_says_so():
    script = f"""{FITS}
m.em.compiled.linking.TARGETS.clear()
print(bic(engine="statsmodels") < 0)
try:
    bic()
except m.FitError as error:
    print(error)
"""
    fitted, *message = run(script, ROOT)
    assert fitted == "True" and "could not compile" in " ".join(message)


FIRST_FITS = """
import subprocess, sys, warnings, moeclust as m
warnings.simplefilter("ignore")
sys.stderr, started, start = sys.stdout, [], subprocess.Popen
subprocess.Popen = lambda command, **k: started.append(command[1] == "-c") or start(command, **k)
co2 = m.load_co2()
print(round(m.moe_clust(co2["CO2"], n_jobs=2).bic, 2), sum(started))
m.moe_clust(co2["CO2"], 2, "V", init_z="hc")
"""


def test_first_fits_compile_what_they_need_with_a_helper_and_say_so_once(tmp_path):
    *notice, bic, helpers = run(FIRST_FITS, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert (notice.count("compiling"), bic, helpers) == (1, "-163.16", "1")
    assert not list(tmp_path.rglob("*logit*")) and len(list(tmp_path.rglob("*.nbc"))) > 4
    assert run(FIRST_FITS, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["-163.16", "0"]


def test_a_helper_that_fails_costs_only_time(monkeypatch):
    loaded = []
    monkeypatch.setattr(compiling, "_HELPER", "raise SystemExit(1)")

    def load(target):
        loaded.append(target)
        numba.njit(lambda: 1)()  # as a miss in the cache would

    monkeypatch.setattr(compiling, "_load", load)
    targets = [Target(name, 0) for name in ("loop", "rows", "leap", "gate")]
    assert compiling.shared_out(targets, 2)[1] and compiling.shared_out(targets, 1)[1:] == []
    compiling.make_ready(targets, cores=2, silent=True)
    assert sorted(loaded) == sorted(targets)


def test_the_loop_refuses_arrays_that_its_parts_would_misread():
    address("entry", 0)
    with pytest.raises(TypeError, match="No matching definition"):
        iterate(0, 0)


@pytest.mark.parametrize("before", ["", "del numba.types.CompileResultWAP"])
def test_a_call_by_address_takes_the_declared_types_alone(tmp_path, before):
    script = f"""
import numba, numpy as np
{before}
from moeclust.numerics import jit

jit.DECLARED[0], routine = (0, 0), jit.Routine(lambda a, b: a + 2 * b)
table, caller = np.array([routine.address(0)]), numba.njit(lambda t, b: jit.call(0, t, (1, b)))
print(caller(table, 20))
try:
    caller(table, 20.0)
except numba.TypingError as error:
    print("and is given" in str(error))
"""
    (tmp_path / "toy.py").write_text(script)
    assert run("import toy", tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == ["41", "True"]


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
