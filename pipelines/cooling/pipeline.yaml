# Finds which of a PRISM model's uncertain rates are to blame when a server room overheats.
name: cooling
seed: 1

inputs:
  pump_failure: uniform(0.001, 0.01)
  pump_repair: uniform(0.1, 0.5)
  mains_loss: uniform(0.0002, 0.002)
  sensor_fault: uniform(0.001, 0.01)

units: {pump_failure: 1/h, pump_repair: 1/h, mains_loss: 1/h, sensor_fault: 1/h, hours_uncooled: h}

models:
  room:
    prism: cooling.sm
    properties:
      overheats: 'P=? [ F<=720 "overheated" ]'
      hours_uncooled: 'R{"uncooled"}=? [ C<=720 ]'

stages:
  - sample: {design: random}
  - simulate: {model: room}
  - estimate: {name: chance, event: overheats, relative_error: 0.015}
  - estimate: {name: downtime, mean: hours_uncooled}
  - attribute: {name: why, event: overheats}
