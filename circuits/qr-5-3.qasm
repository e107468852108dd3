OPENQASM 2.0;
// msdsim: distillation with qr:5:3. The target state is strange.
// Input: one magic state on each of 5 qutrits, prepared here.
// Output: qutrit 0.
// Accept: all zeros on qutrits 1 to 4.
// Encoding: qutrit i is q[2i] (low) and q[2i+1] (high); its level is low + 2*high, and 11 is unused.
include "qelib1.inc";
gate qutrit_cx a,b,d,e { ccx a,e,d; ccx a,d,e; cx a,d; cx b,d; ccx b,d,e; ccx b,e,d; }
gate qutrit_cx2 a,b,d,e { cx a,d; ccx a,d,e; ccx a,e,d; ccx b,e,d; ccx b,d,e; cx b,d; }
gate qutrit_cz a,b,d,e { cu1(2*pi/3) a,d; cu1(4*pi/3) a,e; cu1(4*pi/3) b,d; cu1(2*pi/3) b,e; }
gate qutrit_h a,b { cx b,a; ch a,b; ry(-0.95531661812451) a; z a; cz b,a; ry(0.95531661812451) a; cu1(pi/2) b,a; ch a,b; cx b,a; }
gate qutrit_mul2 a,b { cx a,b; cx b,a; cx a,b; }
gate qutrit_s a,b { u1(4*pi/3) a; u1(4*pi/3) b; }
gate qutrit_s2 a,b { u1(2*pi/3) a; u1(2*pi/3) b; }
qreg q[10];
creg c[8];
// Preparation of the magic states begins.
ry(pi/2) q[1];
ry(pi/2) q[0];
cx q[1],q[0];
ry(pi/2) q[0];
cx q[1],q[0];
u1(pi) q[1];
ry(pi/2) q[3];
ry(pi/2) q[2];
cx q[3],q[2];
ry(pi/2) q[2];
cx q[3],q[2];
u1(pi) q[3];
ry(pi/2) q[5];
ry(pi/2) q[4];
cx q[5],q[4];
ry(pi/2) q[4];
cx q[5],q[4];
u1(pi) q[5];
ry(pi/2) q[7];
ry(pi/2) q[6];
cx q[7],q[6];
ry(pi/2) q[6];
cx q[7],q[6];
u1(pi) q[7];
ry(pi/2) q[9];
ry(pi/2) q[8];
cx q[9],q[8];
ry(pi/2) q[8];
cx q[9],q[8];
u1(pi) q[9];
// Preparation of the magic states ends.
qutrit_s q[2],q[3];
qutrit_h q[2],q[3];
qutrit_cx2 q[2],q[3],q[4],q[5];
qutrit_s q[0],q[1];
qutrit_h q[0],q[1];
qutrit_cx2 q[0],q[1],q[8],q[9];
qutrit_s q[2],q[3];
qutrit_h q[2],q[3];
qutrit_s2 q[0],q[1];
qutrit_cx q[2],q[3],q[0],q[1];
qutrit_cx2 q[4],q[5],q[8],q[9];
qutrit_cz q[6],q[7],q[0],q[1];
qutrit_s2 q[0],q[1];
qutrit_cx2 q[4],q[5],q[0],q[1];
qutrit_s2 q[2],q[3];
qutrit_h q[2],q[3];
qutrit_s q[4],q[5];
qutrit_h q[4],q[5];
qutrit_s q[6],q[7];
qutrit_h q[6],q[7];
qutrit_h q[0],q[1];
qutrit_mul2 q[0],q[1];
measure q[2] -> c[0];
measure q[3] -> c[1];
measure q[4] -> c[2];
measure q[5] -> c[3];
measure q[6] -> c[4];
measure q[7] -> c[5];
measure q[8] -> c[6];
measure q[9] -> c[7];
