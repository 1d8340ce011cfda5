"""Running other generators, and judging their banks beside ours."""
