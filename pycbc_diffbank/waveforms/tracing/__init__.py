"""Running a model's formulas for a whole table at once, with nothing to compile."""
