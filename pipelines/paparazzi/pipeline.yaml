# Explains a rare event of a compiled worker with dependent inputs: a photographer gets past a guard of drones.
name: paparazzi
seed: 1

inputs:
  guards: integer(1, 14)
  block_radius: uniform(1, 4)
  reach: uniform(8, 12)                 # the range of the camera, in metres
  start: uniform(reach, 1.5 * reach)    # the photographer starts this far north
  # Where the first two guards start. Bearings are degrees anticlockwise from north.
  distance1: uniform(0.4 * reach, 1.2 * reach)
  bearing1: uniform(0, 360)
  distance2: uniform(0.4 * reach, 1.2 * reach)
  bearing2: uniform(0, 360)

units: {block_radius: m, reach: m, walk: m, distance1: m, distance2: m}

models:
  onion:
    worker: [sh, start.sh]
    files: [start.sh, onion.rs]
    timeout: 2m

stages:
  - sample: {design: random}
  - simulate: {model: onion}
  - estimate: {name: chance, event: photographed, relative_error: 0.045}
  - attribute:
      name: why
      event: photographed
      inputs: [guards, block_radius, reach, distance1, bearing1, distance2, bearing2]
      features: {walk: start - reach}
