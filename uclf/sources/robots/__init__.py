"""Robots from MJCF and URDF: MuJoCo reads the tree, and its equations become a problem file."""
