# Ranks what makes a beam sag, apart from the noise of the gauge, and asks how deep the beam must be.
name: cantilever
seed: 1

inputs:
  load: lognormal(mean=2000, sd=500)
  length: uniform(1900, 2100)
  width: normal(60, 2)
  depth: uniform(100, 140)
  stiffness: triangular(9000, 11000, 14000)

units: {load: N, length: mm, width: mm, depth: mm, stiffness: MPa, sag: mm}

models:
  beam:
    formula:
      sag: 4 * load * length^3 / (stiffness * width * depth^3) + normal(0, 4)

stages:
  - sensitivity: {name: causes, output: sag, samples: 4096, second_order: true}
  - propagate: {name: what_if, output: sag, sweep: {depth: {from: 100, to: 160, count: 7}}}
