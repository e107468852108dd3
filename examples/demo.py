"""Compare some protocols with theory at ε = 0.1, export the first as OpenQASM, and run a noisy circuit."""

import sys
from pathlib import Path

import msdsim

names = sys.argv[1:] or ["qr:5"]
layout = "{:9}{:7}{:14}{:14}{:14}{:14}{}"
print(layout.format("protocol", "gates", "eps_out", "theory", "p_success", "theory", "threshold"), flush=True)
agreements = []
for name in names:
    result, threshold = msdsim.simulate(name, eps=0.1), msdsim.analyze(name).threshold
    point = result.points[0]
    figures = (f"{x:.7g}" for x in (point.eps_out, point.analytic.eps_out, point.p_success, point.analytic.p_success))
    print(layout.format(name, str(result.two_qudit_gates), *figures, f"{threshold:.5f}" if threshold else "none"))
    agreements.append(result.agrees)

path = f"demo/{names[0].replace(':', '-')}.qasm"
msdsim.export(names[0], "qasm2", path=path)
print(f"\nSimulation and theory {'agree to 1e-9' if all(agreements) else 'DISAGREE'}. Wrote {path}.")

print("\nA fault-tolerant H state on the Steane code. A tenth of the noise leaves a hundredth of the error.")
print(msdsim.simulate(circuit=Path(__file__).with_name("steane_h_state.stim"), noise_scale=[1, 0.1]))
sys.exit(not all(agreements))
