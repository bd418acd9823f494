"""From samples as they arrive to estimates: intake, time order, the loop, the output."""
