"""Studies made of several solves or of the model's formulas."""
