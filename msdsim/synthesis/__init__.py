"""Compile a distillation protocol into a circuit, with its inputs, accepted outcomes and outputs."""
