"""The CUDA source is compiled by NVRTC, and run through the real launch code: on the host, and on any device."""

import ctypes
import importlib.metadata
import json
import re
import shutil
import sys
import types

import numpy as np
import pytest

import msdsim
from msdsim.codes.quadratic_residue import extended_rows
from msdsim.compute import cuda, products_gpu, span_gpu
from msdsim.engines.contraction.evaluation import gpu as contraction_gpu
from msdsim.enumerators import light_words_gpu
from msdsim.enumerators.census import random_stage_gpu
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.light_words import LightWords
from tests.compute import host_cupy
from tests.oracles import PUBLISHED, ROOT, close
from validation import gpu_check

CASES = list(gpu_check.cases(None, is_small=True))


@pytest.fixture
def shim(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", host_cupy)
    monkeypatch.setattr(host_cupy, "settings", type(host_cupy.settings)(**vars(host_cupy.settings)))
    monkeypatch.setattr(cuda, "_own", type(cuda._own)())
    host_cupy.launches.clear()
    return host_cupy


@pytest.fixture(params=["host", pytest.param("device", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "device":
        if not next(part for part in msdsim.doctor().components if part.name == "CuPy GPU").available:
            pytest.skip("no CUDA device")
        yield
        return
    request.getfixturevalue("shim")
    yield
    assert host_cupy.launches or shutil.which("g++") is None


def holds(name):
    run = gpu_check.cases(np.random.default_rng(0), is_small=True)[name]()
    return gpu_check.agree(run("gpu"), run("cpu"))


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_equals_the_cpu(gpu, name):
    assert holds(name)


def test_the_cases_launch_every_kernel(shim):
    sources = "".join(path.read_text() for path in (ROOT / "msdsim").rglob("*.cu"))
    for name in "Pauli sum", "biased noise", "information sets", "canonical forms, qutrits", "every merge, qubits":
        gpu_check.cases(np.random.default_rng(0), is_small=True)[name]()("gpu")
    assert {name for name, _ in shim.launches} == set(re.findall(r"__global__ void (\w+)", sources))


def test_a_histogram_too_large_for_shared_memory(shim, monkeypatch):
    monkeypatch.setattr(shim, "SHARED_BYTES", 18 * 1024)
    assert holds("Pauli sum, noisy")


def test_more_hits_than_the_first_buffer_holds(gpu, monkeypatch):
    monkeypatch.setattr("msdsim.enumerators.light_words._FIRST_CAPACITY", 4)
    on_cpu, on_gpu = (LightWords(extended_rows(71, 2), 2, 26, 3, flag) for flag in (False, True))
    for tile in range(on_cpu.tile_count - 20, on_cpu.tile_count):
        assert sorted(on_gpu(tile).tolist()) == sorted(on_cpu(tile).tolist())


def test_slices_fit_the_free_memory_and_use_every_device(shim, tmp_path):
    options = {"eps": 0.1, "gate_noise": 0.001, "engine": "contraction"}
    shim.settings.devices, shim.settings.free_bytes = 3, 2**20
    point = msdsim.simulate("qr:23", device="gpu", checkpoint=tmp_path, **options).points[0]
    assert point.eps_out == close(msdsim.simulate("qr:23", **options).points[0].eps_out)
    assert {device for _, device in shim.launches} == {0, 1, 2}
    shim.settings.free_bytes = 2**34
    shim.launches.clear()
    assert (
        msdsim.simulate("qr:23", device="gpu", checkpoint=tmp_path, **options).points[0] == point and not shim.launches
    )


def test_a_released_checkpoint_resumes_on_a_device(shim, tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1/checkpoint-walk", tmp_path / "saved")
    wanted = next(entry["weights"] for entry in PUBLISHED if (entry["d"], entry["n"]) == (2, 29))
    assert (
        msdsim.weights("qr:29", method="walk", checkpoint=folder, device="gpu").weights == wanted and not shim.launches
    )


def test_a_device_goes_on_from_the_cpus_tiles(shim, tmp_path, monkeypatch):
    from msdsim.compute.checkpoint import Checkpoint

    monkeypatch.setattr("msdsim.compute.tiling.TILE_TERMS", 2**7)
    with monkeypatch.context() as patch:
        record = Checkpoint.record
        patch.setattr(Checkpoint, "record", lambda self, tiles, rows: tiles.start % 5 or record(self, tiles, rows))
        wanted = msdsim.weights("qr:13", method="walk", checkpoint=tmp_path).weights
    assert msdsim.weights("qr:13", method="walk", checkpoint=tmp_path, device="gpu").weights == wanted
    assert sum(name == "count_pairs" for name, _ in shim.launches) == 7  # The gaps between 7 of 32 tiles.


def edit_sources(monkeypatch, change):
    text = cuda._text
    monkeypatch.setattr(cuda, "_text", lambda path: change(text(path)))


@pytest.mark.parametrize(
    "name, barrier", [("Pauli sum, qutrits", 0), ("Pauli sum, qutrits", 1), ("information sets", 0)]
)
def test_a_removed_barrier_shows(shim, monkeypatch, name, barrier):
    def without(source):
        parts = source.split("__syncthreads();")
        return (
            "__syncthreads();".join(parts[: barrier + 1])
            + "/* __syncthreads */"
            + "__syncthreads();".join(parts[barrier + 1 :])
        )

    edit_sources(monkeypatch, without)
    try:
        is_right = holds(name)
    except (
        AssertionError,
        msdsim.InputError,
        msdsim.InternalError,
    ):  # The counts fail the MacWilliams identity, or are not physical.
        is_right = False
    assert not is_right


@pytest.mark.parametrize("term", ["(low & high) ^ ", " ^ (unsigned int)(crossings >> 32)"])
def test_a_sign_that_ignores_the_upper_sites_shows(shim, monkeypatch, term):
    edit_sources(monkeypatch, lambda source: source.replace(term, ""))
    assert not holds("phases, 100 qubits")


def test_the_check_writes_its_record_and_can_fail(shim, monkeypatch, tmp_path):
    cases = gpu_check.cases
    monkeypatch.setattr(gpu_check, "cases", lambda *given: {"Pauli sum": cases(*given)["Pauli sum"]})
    assert gpu_check.main(True, tmp_path / "gpu.json") == 0
    edit_sources(
        monkeypatch,
        lambda source: source.replace("(phase >> 1)", "(~phase >> 1)"),
    )
    assert gpu_check.main(True, tmp_path / "gpu.json") == 1
    assert not json.loads((tmp_path / "gpu.json").read_text())["passed"]
    shim.settings.devices = 0
    assert gpu_check.main(True, tmp_path / "none.json") == 2 and not (tmp_path / "none.json").exists()


def test_neither_side_is_timed_on_its_first_run(monkeypatch):
    clock, seen = [0], set()

    def run(device):
        clock[0] += 1 if device in seen else 100
        seen.add(device)
        return [1]

    monkeypatch.setattr(gpu_check, "time", types.SimpleNamespace(perf_counter=lambda: clock[0]))
    assert gpu_check._checked("case", run) == {"name": "case", "passed": True, "gpu_seconds": 1, "cpu_seconds": 1}


def test_an_unexpected_error_loses_no_row_of_the_record(shim, monkeypatch, tmp_path):
    every_case = gpu_check.cases

    def cases(*arguments):
        name, first = next(iter(every_case(*arguments).items()))
        return {name: first, "broken": lambda: 1 / 0, "ended": sys.exit}

    monkeypatch.setattr(gpu_check, "cases", cases)
    with pytest.raises(SystemExit):
        gpu_check.main(True, tmp_path / "gpu.json")
    record = json.loads((tmp_path / "gpu.json").read_text())
    assert [row["passed"] for row in record["checks"]] == [True, False] and not record["passed"]


def doctors_view():
    return next(part for part in msdsim.doctor().components if part.name == "CuPy GPU")


def test_a_compile_error_is_one_message(shim, monkeypatch, cli):
    assert doctors_view().available
    monkeypatch.setattr(cuda, "_SQUARES", "void squares(no such thing")
    edit_sources(monkeypatch, lambda source: source.replace("__popcll", "no_such_function"))
    ran = cli("weights", "qr:13", "--recompute", "--method", "walk", "--device", "gpu")
    assert ran.status == 2 and re.fullmatch("Error: CuPy failed: .*no_such_function.*\n", ran.err)
    assert not doctors_view().available


def test_a_cupy_that_cannot_load_gives_its_reason(tmp_path, monkeypatch, cli):
    (tmp_path / "cupy.py").write_text("raise ImportError('libnvrtc.so.12: cannot open shared object file')")
    (tmp_path / "cupy_cuda12x-14.0.dist-info").mkdir()
    (tmp_path / "cupy_cuda12x-14.0.dist-info/METADATA").write_text("Name: cupy-cuda12x\nVersion: 14.0\n")
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    ran, view = cli("weights", "qr:13", "--device", "gpu"), doctors_view()
    assert ran.status == 2 and "libnvrtc.so.12" in ran.err and "libnvrtc.so.12" in view.detail
    assert "pip install" not in ran.err + view.remedy and "uninstall" in view.remedy


def nvrtc_report(source, architecture):
    """The status, and ptxas's account of each kernel."""
    files = importlib.metadata.files("nvidia-cuda-nvrtc-cu12")
    for name in "libnvrtc-builtins.so", "libnvrtc.so":
        nvrtc = ctypes.CDLL(str(next(file for file in files if file.name.startswith(name)).locate()))
    flags = [f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
    program, log = ctypes.c_void_p(), ctypes.create_string_buffer(2**20)
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    status = nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*map(str.encode, flags)))
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status, log.value.decode()


@pytest.fixture(scope="module")
def sources():
    """At the paper's sizes."""

    class Found(Exception):
        pass

    def span_source(name, **options):
        def stop(work, *_):
            raise Found(span_gpu.source_for(work.tiling, host_cupy.SHARED_BYTES)[0])

        with pytest.MonkeyPatch.context() as patch, pytest.raises(Found) as found:
            patch.setitem(sys.modules, "cupy", host_cupy)
            patch.setattr("msdsim.compute.span.gather_runs", stop)
            msdsim.simulate(name, eps=0.1, engine="pauli", device="gpu", **options)
        return found.value.args[0]

    noisy = span_source("qr:37", gate_noise=0.001)
    assert "#define IS_SHARED 1" in noisy and "#define COPIES 1\n" not in noisy
    tables = products_gpu.Tables(*[np.zeros(8)] * 3, *[np.zeros(50)] * 2)
    return [
        *(noisy, span_source("qr:23:3", gate_noise=0.001), products_gpu.source_for(tables, 37, by_xor=True)),
        *(light_words_gpu.source_for(d) for d in (2, 3)),
        *(random_stage_gpu.source_for(CensusPlan(*code)) for code in ((101, 2), (47, 3))),
        *(contraction_gpu.source_for(d, np.dtype(dtype)) for d, dtype in ((2, "f4"), (3, "c16"))),
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux only")
@pytest.mark.parametrize(
    "architecture", [75, 90, 120, *(pytest.param(a, marks=pytest.mark.slow) for a in (80, 86, 89, 100))]
)
def test_nvrtc_compiles_every_kernel(sources, architecture):
    reports = [nvrtc_report(source, architecture) for source in sources]
    assert [log for status, log in reports if status] == []
    if architecture == 90:
        assert {int(size) for _, log in reports for size in re.findall(r"(\d+) bytes spill", log)} == {0}
    assert nvrtc_report(sources[0].replace("__popcll", "popcount"), architecture)[0] != 0


@pytest.mark.gpu
def test_aers_gpu_build():
    if not next(part for part in msdsim.doctor().components if part.name == "Aer GPU").available:
        pytest.skip("no GPU build of Aer")
    assert msdsim.simulate("qr:7", eps=0.1, engine="aer", device="gpu").agrees
