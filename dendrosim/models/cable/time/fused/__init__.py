"""The fused engine in time.

A step is a few passes over the nodes. `equations` states each pass as formulas, `simplify` and
`compiler` turn those into machine code, `layout` says where a cell's numbers lie in memory, and
the loops in `steps` call the passes in turn. `engine` shares out the trials.
"""
