"""Where each plane is highest in a polygon or polyhedron: by clipping, or from one hull."""
