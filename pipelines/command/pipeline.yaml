# Runs an old-fashioned program, which reads an input deck and writes a result file, once a trial.
name: flood
seed: 1

inputs:
  flow: weibull(2.2, 1500)            # the river's peak flow in a year
  roughness: truncate(normal(30, 7.5), min=15)
  dike: choice(low=0.5, high=0.5)
  height: if(dike == 'low', 3.5, 4.5)

units: {flow: m3/s, height: m, depth: m}

models:
  river:
    command: [awk, -f, river.awk, river.in]
    templates: [river.in.template]
    result_file: river.out
    timeout: 10s

stages:
  - sample: {trials: 1000}
  - simulate: {model: river}
  - estimate: {name: flooding, event: overflow > 0, by: dike}
  - estimate: {name: level, mean: depth}
