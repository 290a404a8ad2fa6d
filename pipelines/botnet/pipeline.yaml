# Learns a stand-in for a botnet simulator, then uses it to rank the inputs and to weigh a defence.
name: botnet
seed: 1

# The ranges are those of Table 1 in Rausch and Sanders (QEST 2020).
inputs:
  p_connect: uniform(0.25, 1)
  p_spreader: uniform(0.05, 0.15)
  p_install: uniform(0.05, 0.15)
  p_second: uniform(0.25, 1)
  rate_connect: uniform(0.0166, 6)
  rate_attack: uniform(0.0166, 6)
  rate_second: uniform(0.0166, 6)
  rate_sleep: uniform(0.05, 0.15)
  rate_wake: uniform(0.0005, 0.0015)
  rate_active_removed: uniform(0.05, 0.15)
  rate_asleep_removed: uniform(0.00005, 0.00015)

units: {rate_active_removed: 1/h}

models:
  week:
    python: botnet.py:simulate
    pod: {image: "python:3.13-slim", cpus: 1, memory: 256Mi}

stages:
  # Independent trials score the metamodel, and evenly spread ones train it.
  - sample: {name: test_inputs, design: random, trials: 200}
  - simulate: {name: test_trials, model: week}
  - sample: {design: sobol, trials: 256, replicates: 1}
  - simulate: {model: week}
  - metamodel: {name: stand_in, output: bots, test: test_trials, loss: squared}

  # Neither of these runs the simulator.
  - sensitivity: {name: ranking, model: stand_in, methods: [sobol, morris, importance], samples: 4096}
  - propagate:
      name: defence
      model: stand_in
      sweep: {rate_active_removed: [0.14, 0.12, 0.1, 0.08, 0.06]}
