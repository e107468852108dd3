OPENQASM 2.0;
// msdsim: distillation with five. The target state is T.
// Input: one magic state on each of 5 qubits, prepared here.
// Output: qubit 0.
// Accept: all zeros on qubits 1 to 4.
include "qelib1.inc";
qreg q[5];
creg c[4];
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
// Preparation of the magic states ends.
h q[4];
cx q[4],q[3];
h q[1];
cx q[1],q[2];
s q[4];
cx q[0],q[4];
cx q[2],q[3];
h q[1];
cx q[1],q[4];
cx q[2],q[0];
s q[1];
h q[1];
s q[2];
h q[2];
x q[1];
x q[2];
h q[0];
measure q[1] -> c[0];
measure q[2] -> c[1];
measure q[3] -> c[2];
measure q[4] -> c[3];
