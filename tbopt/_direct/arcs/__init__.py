"""Read a solution of the programme: its arcs and junctions, and its functions of time."""
