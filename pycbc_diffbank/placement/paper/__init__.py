"""The paper's placements, its density sampling and its formulas."""
