"""The loop around the programme: search from several starts, then refine the mesh."""
