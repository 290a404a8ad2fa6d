# Gates a build on "fails less than once in a thousand", and compares two designs on the same trials.
name: safety-gate
seed: 1

inputs:
  speed: truncate(normal(14, 2), min=0)
  grip: triangular(0.5, 0.8, 0.9)
  gap: 45                                 # to the obstacle

units: {speed: m/s, gap: m, distance: m}

models:
  old_brakes:
    formula:
      distance: speed * lognormal(mean=0.9, sd=0.2) + speed^2 / (2 * 9.81 * grip)
      crash: distance > gap
  new_brakes:
    formula:
      distance: speed * lognormal(mean=0.4, sd=0.1) + speed^2 / (2 * 9.81 * grip)
      crash: distance > gap

stages:
  - sample: {name: roads}
  - simulate: {name: old, model: old_brakes, from: roads}
  - simulate: {name: new, model: new_brakes, from: roads}
  - test: {name: gate, event: crash, below: 0.001, margin: 0.0005}
  - estimate: {name: stopping, mean: distance, quantiles: [0.5, 0.99], half_width: 0.1}
  - compare: {name: crashes, event: crash, with: old, relative_half_width: 0.2}
