"""The CUDA source is compiled by NVRTC, and run through the real launch code: on the host, and on any device."""

import ctypes
import importlib.metadata
import shutil
import sys

import numpy as np
import pytest

import msdsim
from msdsim.codes.quadratic_residue import extended_rows
from msdsim.compute import cuda
from msdsim.enumerators.light_words import LightWords
from tests.compute import host_cupy
from tests.oracles import random_code


@pytest.fixture(params=["host", pytest.param("device", marks=pytest.mark.gpu)])
def gpu(request, monkeypatch):
    if request.param == "device":
        if not next(part for part in msdsim.doctor().components if part.name == "CuPy GPU").available:
            pytest.skip("no CUDA device")
        yield
        return
    monkeypatch.setitem(sys.modules, "cupy", host_cupy)
    host_cupy.launches.clear()
    yield
    assert host_cupy.launches or shutil.which("g++") is None


def test_the_walk(gpu):
    for code in (
        "qr:23",
        "qr:11:3",
        random_code(np.random.default_rng(0), 2, 70, 58),
        random_code(np.random.default_rng(0), 5, 6, 1),
    ):
        assert msdsim.weights(code, method="walk", device="gpu").weights == msdsim.weights(code, method="walk").weights


@pytest.mark.parametrize("name, method", [("qr:47", "census"), ("qr:23:3", "census"), ("qr:29", "information-sets")])
def test_the_exhaustive_stage(gpu, name, method):
    assert msdsim.weights(name, method=method, device="gpu").weights == msdsim.weights(name).weights


def test_more_hits_than_the_first_buffer_holds(gpu, monkeypatch):
    monkeypatch.setattr("msdsim.enumerators.light_words._FIRST_CAPACITY", 4)
    on_cpu, on_gpu = (LightWords(extended_rows(71, 2), 2, 26, 3, flag) for flag in (False, True))
    for tile in range(on_cpu.tile_count - 20, on_cpu.tile_count):
        assert sorted(on_gpu(tile).tolist()) == sorted(on_cpu(tile).tolist())


@pytest.mark.parametrize(
    "name, options",
    [
        ("qr:13", {}),
        ("qr:13", {"gate_noise": 0.01, "single_noise": 0.002, "measure_noise": 0.03}),
        ("steane", {}),
        ("qr:11:3", {"gate_noise": 0.01}),
    ],
)
def test_the_pauli_sum(gpu, name, options):
    assert (
        msdsim.simulate(name, eps=0.1, device="gpu", **options).points
        == msdsim.simulate(name, eps=0.1, **options).points
    )


def test_a_fault_in_the_source_shows(monkeypatch):
    source = cuda.kernel_source
    monkeypatch.setitem(sys.modules, "cupy", host_cupy)
    monkeypatch.setattr(cuda, "kernel_source", lambda *a, **k: source(*a, **k).replace("phase += 2 *", "phase += 4 *"))
    assert msdsim.simulate("qr:13", eps=0.1, device="gpu").agrees is False


def test_sums_in_doubles_never_use_the_cpu_silently(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", host_cupy)
    with pytest.raises(msdsim.LimitError, match="no GPU kernel"):
        msdsim.simulate("qr:5", eps=0.1, gate_noise=0.01, bias=5, device="gpu")
    msdsim.analyze("qr:11:3", state=[0.3, 1, -0.8 + 0.1j], device="gpu")
    assert "runs on the CPU" in caplog.text


def nvrtc_status(source, architecture):
    files = importlib.metadata.files("nvidia-cuda-nvrtc-cu12")
    for name in "libnvrtc-builtins.so", "libnvrtc.so":
        nvrtc = ctypes.CDLL(str(next(file for file in files if file.name.startswith(name)).locate()))
    program, options = ctypes.c_void_p(), (ctypes.c_char_p * 1)(f"--gpu-architecture=sm_{architecture}".encode())
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    status = nvrtc.nvrtcCompileProgram(program, 1, options)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status


@pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux only")
@pytest.mark.parametrize("architecture", [75, 80, 89, 90, 100, 120])
def test_nvrtc_compiles_every_variant(architecture):
    ends, strides = np.array([2, 6, 10]), np.array([2, 60, 60])
    sources = [cuda.kernel_source(2), cuda.kernel_source(4), cuda.count_source(ends[:1], strides[:1], 1, 60)]
    sources += [cuda.count_source(ends, strides, 1, 6144), cuda.count_source(ends, strides, 0, 10**6)]
    assert [nvrtc_status(source, architecture) for source in sources] == [0] * 5
    assert nvrtc_status(sources[0].replace("__popcll", "popcount"), architecture) != 0


@pytest.mark.gpu
def test_aers_gpu_build():
    if not next(part for part in msdsim.doctor().components if part.name == "Aer GPU").available:
        pytest.skip("no GPU build of Aer")
    assert msdsim.simulate("qr:7", eps=0.1, engine="aer", device="gpu").agrees
