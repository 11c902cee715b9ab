# Public: every member holds this same file.
format: ccopf-federation
format_version: 1
name: study
protocol: secure-sum
members:
  north: {address: "ipc:///tmp/ccopf-5a135b605a76fc1b/0"}
  south: {address: "ipc:///tmp/ccopf-5a135b605a76fc1b/1"}
topology:
  - [north, south]
timeout_s: 30.0
periods: 1
period_hours: 1.0
power_flow: dc
balancing: slack
risk: {balance: 0.0001, state: 0.05}
sharing: aac
solver: block
noise: {sigma: null, gamma: 0.4}
