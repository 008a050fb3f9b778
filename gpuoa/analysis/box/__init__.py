"""The parts of box optimal interpolation, whose settings are `gpuoa.analysis.box_oi.BoxOI`."""
