# Keeps one process running, and sends it a line of JSON for each day of a clinic's queue.
name: clinic
seed: 1

inputs:
  arrivals: uniform(8, 14)  # patients an hour
  minutes: 12               # the mean length of a visit
  doctors: integer(2, 4)

units: {mean_wait: min}

models:
  day:
    worker: [python3, clinic.py]
    timeout: 10s

stages:
  - sample: {trials: 6000}
  - simulate: {model: day}
  - estimate: {name: wait, mean: mean_wait, by: doctors}
  - estimate: {name: overtime, event: last_leaves > 9 * 60}
