# Public: every member holds this same file.
format: ccopf-federation
format_version: 3
name: line
protocol: te
members:
  a: {}
  b: {}
  c: {}
topology:
  - [a, b]
  - [b, c]
timeout_s: 30.0
periods: 1
period_hours: 1.0
power_flow: dlpf
balancing: slack
risk: {balance: 0.0001, state: 0.05}
sharing: aac-fixed
solver: block
noise: {sigma: null, gamma: 0.4}
consensus: {weights: [[0.6, 0.4, 0.0], [0.4, 0.35, 0.25], [0.0, 0.25, 0.75]], beta: 0.2, tolerance: 1e-10}
