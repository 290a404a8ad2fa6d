# Needs no program at all: a formula says whether a steel rod holds its load.
name: rod
seed: 1

inputs:
  strength: lognormal(mean=300, sd=30)
  load: normal(75, 8)
  diameter: triangular(19.5, 20, 20.2)

units: {strength: MPa, load: kN, diameter: mm, margin: MPa}

models:
  rod:
    formula:
      margin: strength - 1000 * load / (pi * diameter^2 / 4)

stages:
  - sample: {design: random}
  - simulate: {model: rod}
  - estimate: {name: breaks, event: margin < 0, relative_error: 0.01}
  - estimate: {name: reserve, mean: margin}
  - test: {name: under_tenth, event: margin < 0, below: 0.1, margin: 0.005}
