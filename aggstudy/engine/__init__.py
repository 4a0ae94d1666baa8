"""The one engine: a scenario is drawn tile by tile, aggregated, and measured."""
