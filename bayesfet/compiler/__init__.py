"""PyTensor graphs as native code, without PyTensor's slow graph rewriting.

`lowering` turns a graph of scalars and vectors into the expressions of `graph`, `derivatives`
differentiates them, and `program` compiles them to SIMD loops that are kept on disk.
"""
