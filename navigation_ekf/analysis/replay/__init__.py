"""Running the filter over a recording, and judging the result."""
