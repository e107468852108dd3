OPENQASM 2.0;
// msdsim: distillation with qr:7. The target state is T.
// Input: one magic state on each of 7 qubits, prepared here.
// Output: qubit 0.
// Accept: all zeros on qubits 1 to 6.
include "qelib1.inc";
qreg q[7];
creg c[6];
// Preparation of the magic states begins.
ry(0.95531661812451) q[0];
rz(pi/4) q[0];
ry(0.95531661812451) q[1];
rz(pi/4) q[1];
ry(0.95531661812451) q[2];
rz(pi/4) q[2];
ry(0.95531661812451) q[3];
rz(pi/4) q[3];
ry(0.95531661812451) q[4];
rz(pi/4) q[4];
ry(0.95531661812451) q[5];
rz(pi/4) q[5];
ry(0.95531661812451) q[6];
rz(pi/4) q[6];
// Preparation of the magic states ends.
cx q[5],q[1];
cx q[6],q[0];
cx q[3],q[4];
cx q[0],q[5];
cx q[4],q[1];
cx q[2],q[0];
cx q[3],q[5];
cx q[6],q[4];
cx q[0],q[4];
h q[2];
h q[3];
h q[6];
y q[0];
measure q[1] -> c[0];
measure q[2] -> c[1];
measure q[3] -> c[2];
measure q[4] -> c[3];
measure q[5] -> c[4];
measure q[6] -> c[5];
