"""The usual tests on exact figures: the benchmark that shows what privacy costs."""
