"""Studies made of many solves: trade-off sweeps, and comparisons of methods."""
