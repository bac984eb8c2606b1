"""Laws as tables of affine pieces: merged, searched by a tree, and rounded to integers."""
